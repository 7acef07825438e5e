// Talking to the gateway: docs/api.md.

const READ_WITHIN_MS = 4000;
const WRITE_WITHIN_MS = 15000;

export class Refusal extends Error {
  // The status is 0 if the gateway did not answer.
  constructor(status, problem, field = null, code = null, params = {}) {
    super(problem);
    Object.assign(this, { status, field, code, params });
  }
}

export async function call(path, method = "GET", fields = undefined) {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), method === "GET" ? READ_WITHIN_MS : WRITE_WITHIN_MS);
  let response, answer;
  try {
    const headers = fields && { "Content-Type": "application/json" };
    response = await fetch(`api/v1/${path}`, { method, headers, body: JSON.stringify(fields), signal: giveUp.signal });
    answer = await response.json();
  } catch {
    throw new Refusal(0, "the gateway does not answer, so this may not have been done");
  } finally {
    clearTimeout(timer);
  }
  if (!response.ok) throw new Refusal(response.status, answer.error, answer.field, answer.code, answer.params);
  return answer;
}

// Resolves once the page shows the outcome.
export const afterCommand = { refresh: async () => {} };

export async function command(word, name, fields = {}) {
  try {
    return await call(`commands/${word}`, "POST", { name, ...fields });
  } finally {
    await afterCommand.refresh();
  }
}
