// Builds elements from text, never from markup, so that a user's name stays a name.

/** @typedef {Node | string | false | undefined} Child */
/** @typedef {Record<string, string | number | boolean>} Attributes */

/** @type {WeakMap<Node, () => unknown>} */
const clickHandlers = new WeakMap();

document.addEventListener("click", (event) => {
  const pressed = event.target instanceof Element && event.target.closest("button");
  if (pressed) clickHandlers.get(pressed)?.();
});

/** @param {string} id */
export function byId(id) {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no #${id}`);
  return found;
}

/** @param {string} id */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @param {Element} node @param {Attributes} attributes @param {Child[]} children */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  for (const child of children) if (child) node.append(child);
  return node;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const element = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const drawing = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} className @param {Child[]} children */
export const span = (className, ...children) => element("span", { class: className }, ...children);

/** @param {string} label @param {() => unknown} onClick @param {Attributes} attributes */
export function button(label, onClick, attributes = {}) {
  const node = element("button", { type: "button", "data-key": label, ...attributes }, label);
  clickHandlers.set(node, onClick);
  return node;
}

const signs = { good: "✓ ", warn: "✕ ", danger: "▲ ", busy: "● ", plain: "" };

/** A state, told by a sign and by words as well as by colour. @param {keyof signs} tone @param {Child[]} words */
export const badge = (tone, ...words) =>
  span(`badge ${tone}`, element("span", { "aria-hidden": true }, signs[tone]), ...words);

/** @param {Child[]} children */
export const footnote = (...children) => element("p", { class: "footnote" }, ...children);

/** @param {string} id @param {string} label @param {Attributes} attributes */
export const callLink = (id, label, attributes = {}) =>
  element("a", { href: `#call/${encodeURIComponent(id)}`, ...attributes }, label);

/** @param {string[]} headings @param {{key: string, cells: Child[]}[]} rows */
export function table(headings, rows) {
  const head = element("tr", {}, ...headings.map((heading) => element("th", { scope: "col" }, heading)));
  const body = rows.map(({ key, cells }) =>
    element("tr", { "data-key": key }, ...cells.map((cell, i) => element("td", { "data-label": headings[i] }, cell))));
  return rows.length > 0 && element("table", {}, element("thead", {}, head), element("tbody", {}, ...body));
}

/**
 * Makes an element's children like the given ones while keeping the nodes that it can, so that a live update takes
 * away neither the focus nor a selection. Nodes are matched by data-key, and otherwise in order.
 * @param {Element} parent @param {Child[]} children
 */
export function show(parent, ...children) {
  const focused = document.activeElement;
  morphChildren(parent, element("div", {}, ...children));
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/** @param {Node} node */
const keyOf = (node) => node.nodeName + ((node instanceof Element && node.getAttribute("data-key")) || "");

/** @param {Element} parent @param {Element} model */
function morphChildren(parent, model) {
  /** @type {Map<string, ChildNode[]>} */
  const unmatched = new Map();
  for (const node of parent.childNodes) unmatched.set(keyOf(node), [...(unmatched.get(keyOf(node)) ?? []), node]);
  const wanted = [...model.childNodes].map((fresh) => morph(unmatched.get(keyOf(fresh))?.shift(), fresh));
  for (const node of [...unmatched.values()].flat()) node.remove();
  let place = parent.firstChild;
  for (const node of wanted) {
    if (node === place) place = node.nextSibling;
    else parent.insertBefore(node, place);
  }
}

/** @param {ChildNode | undefined} node @param {ChildNode} model */
function morph(node, model) {
  if (!node) return model;
  if (!(node instanceof Element && model instanceof Element)) {
    if (node.nodeValue !== model.nodeValue) node.nodeValue = model.nodeValue;
    return node;
  }
  for (const name of node.getAttributeNames()) {
    if (!model.hasAttribute(name) && name !== "open") node.removeAttribute(name); // open is the user's choice
  }
  for (const { name, value } of model.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  const onClick = clickHandlers.get(model);
  if (onClick) clickHandlers.set(node, onClick);
  morphChildren(node, model);
  return node;
}
