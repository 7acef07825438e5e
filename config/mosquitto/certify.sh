#!/usr/bin/env bash
# Makes keys and certificates in the current folder, with OpenSSL 3. See docs/broker.md.
set -euo pipefail
umask 077

fail() {
    echo "$*" >&2
    exit 2
}

case $#:${1:-} in
1:ca) file=ca name="Broker authority" ;;
2:broker) file=broker name=$2 ;;
2:client) file=$2 name=$2 ;;
*) fail "usage: $0 ca | broker HOST | client LOGIN" ;;
esac
[[ $1 == ca || $name =~ ^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$ ]] || fail "$name is no host name or login"
[[ ! -e $file.key && ! -e $file.pem ]] || fail "$file.key or $file.pem exists already: move both away first"
[[ $1 == ca || -f ca.key ]] || fail "there is no ca.key here: run '$0 ca' first"

# Python 3.13 refuses a chain that lacks the key usage or the key identifiers.
extensions=(subjectKeyIdentifier=hash authorityKeyIdentifier=keyid)
if [[ $1 == ca ]]; then
    signer=(-key ca.key -days 7300)
    extensions+=("basicConstraints=critical,CA:TRUE,pathlen:0" "keyUsage=critical,keyCertSign,cRLSign")
else
    signer=(-CA ca.pem -CAkey ca.key -days "${DAYS:-1825}")
    extensions+=("basicConstraints=critical,CA:FALSE" "keyUsage=critical,digitalSignature")
fi
if [[ $1 == broker ]]; then
    if [[ $name =~ ^[0-9.]+$ ]]; then kind=IP; else kind=DNS; fi
    extensions+=(extendedKeyUsage=serverAuth "subjectAltName=$kind:$name")
elif [[ $1 == client ]]; then
    extensions+=(extendedKeyUsage=clientAuth)
fi

trap 'rm -f "$file.key" "$file.pem"' ERR
openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$file.key"
openssl req -new -key "$file.key" -subj "/CN=$name" |
    openssl x509 -req "${signer[@]}" -extfile <(printf '%s\n' "${extensions[@]}") -out "$file.pem"
chmod 644 "$file.pem"
echo "Made $file.pem and $file.key"
