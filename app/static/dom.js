// Children are appended as nodes or as text, never parsed as markup. Absent ones are skipped.
export const present = (items) => items.flat(Infinity).filter((item) => item || item === 0);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  for (const child of present(children)) node.append(child);
  return node;
}

export const element = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const shape = (tag, attributes = {}, ...children) => (
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children)
);

export const byId = (id) => document.getElementById(id);

export const fill = (id, ...children) => byId(id).replaceChildren(...present(children));

export function button(label, action, attributes = {}) {
  return Object.assign(element("button", { type: "button", ...attributes }, label), { onclick: action });
}

export const note = (...children) => element("p", { class: "note" }, children);

// Pairs of name and value, as a row of figures.
export const facts = (...pairs) => element("dl", { class: "facts" }, pairs.filter(Boolean).map(
  ([name, value, title]) => element("div", { title }, element("dt", {}, name), element("dd", {}, value)),
));

export function table(label, headings, rows) {
  const head = element("tr", {}, headings.map((heading) => element("th", { scope: "col" }, heading)));
  const body = rows.map(([first, ...rest]) => element(
    "tr", {}, element("th", { scope: "row" }, first), rest.map((cell) => element("td", {}, cell)),
  ));
  const grid = element("table", { "aria-label": label }, element("thead", {}, head), element("tbody", {}, body));
  return element("div", { class: "scroll", tabindex: 0 }, grid);
}
