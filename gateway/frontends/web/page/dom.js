// Building and updating elements. Text only ever becomes text nodes, never markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

let ids = 0;
export const newId = () => `id-${++ids}`;

// What has not changed is left alone, or a selection and a screen reader's place would be lost each second.
export function setText(element, text) {
  if (element.textContent !== (text || "")) element.textContent = text || "";
}

export function setChildren(element, children) {
  const fresh = children.filter(Boolean);
  fresh.forEach((child, index) => {
    const old = element.children[index];
    if (!old) element.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (element.children.length > fresh.length) element.lastElementChild.remove();
}

// Hiding what has the focus would send a keyboard back to the top of the page.
export function setShown(element, shown) {
  if (!shown && element.contains(document.activeElement)) element.parentElement.closest("[tabindex]")?.focus();
  element.hidden = !shown;
}

// Keeps one view, an {element, update}, for each load.
export function viewsIn(container, make) {
  let views = [];
  let shape;
  return (loads, status) => {
    const wanted = JSON.stringify(loads.map(([name, load]) => [name, load.kind]));
    if (wanted !== shape) {
      shape = wanted;
      views = loads.map(([name]) => make(name));
      container.replaceChildren(...views.map((view) => view.element));
    }
    loads.forEach(([, load], index) => views[index].update(load, status));
  };
}

export function progressBar(label) {
  const fill = html("div");
  const element = html("div", { class: "bar", role: "meter", "aria-label": label, "aria-valuemin": 0, "aria-valuemax": 100 }, fill);
  function update(share, words) {
    const percent = Math.round(100 * Math.max(0, Math.min(1, share)));
    fill.style.width = `${percent}%`;
    element.setAttribute("aria-valuenow", percent);
    element.setAttribute("aria-valuetext", words);
  }
  return { element, update };
}

export const facts = (pairs) =>
  pairs.filter(Boolean).map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value)));

export function table(caption, headings, rows) {
  const row = ([first, ...rest]) =>
    html("tr", {}, html("th", { scope: "row" }, first), rest.map((cell) => html("td", {}, cell)));
  return html("table", {},
    html("caption", { class: "unseen" }, caption),
    html("thead", {}, html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)))),
    html("tbody", {}, rows.map(row)));
}

export const scroller = (label) => html("div", { class: "scroller", role: "group", "aria-label": label, tabindex: 0 });

export function announce(text) {
  byId("news").replaceChildren(html("span", {}, text));
}
