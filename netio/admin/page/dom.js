// Everything reaches the page through textContent, so text stays text.

export const byId = id => document.getElementById(id);

export function html(tag, className = '', ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// setText leaves unchanged text alone, which keeps the reader's selection.
export function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

// reconcile makes parent's children follow items. An element lives as long as its
// key does, so focus, tooltips and animations survive an update.
export function reconcile(parent, items, keyOf, create, update = () => {}) {
  const keys = items.map(item => String(keyOf(item)));
  const wanted = new Set(keys);
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(child.dataset.key) && !kept.has(child.dataset.key)) kept.set(child.dataset.key, child);
    else child.remove();
  }
  items.forEach((item, i) => {
    const element = kept.get(keys[i]) ?? create(item);
    element.dataset.key = keys[i];
    if (parent.children[i] !== element) parent.insertBefore(element, parent.children[i] ?? null);
    update(element, item);
  });
}

// fillRows makes a table's body follow rows of texts, each keyed by its first.
export function fillRows(body, rows) {
  reconcile(body, rows, row => row[0], row => html('tr', '', ...row.map(() => html('td'))),
    (tr, row) => row.forEach((text, i) => setText(tr.children[i], text)));
}
