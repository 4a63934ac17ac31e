// The supervision tree, as a table.
import {openDetail} from './detail.js';
import {byId, html, reconcile, setText} from './dom.js';
import {count, duration, percent, rate, whole} from './format.js';

const collapsed = new Set();
let latest = null;
// order is the field that the rows are sorted by, or '' for the tree.
let order = '';

// flatten lists a tree's actors, parents first. Siblings may share a name, so
// each row's key also holds its place among its namesakes.
export function flatten(actor, parent = null, namesakes = 0) {
  const row = {
    actor, parent,
    depth: parent ? parent.depth + 1 : 0,
    path: parent ? `${parent.path}/${actor.name}` : actor.name,
    key: `${parent?.key ?? ''}/${actor.name}#${namesakes}`,
  };
  const seen = new Map();
  return [row, ...actor.children.flatMap(child => {
    seen.set(child.name, (seen.get(child.name) ?? -1) + 1);
    return flatten(child, row, seen.get(child.name));
  })];
}

export function showTree(root) {
  latest = root;
  const rows = order ? sorted(flatten(root)) : visible(flatten(root));
  byId('actors').classList.toggle('sorted', Boolean(order));
  reconcile(byId('tree'), rows, row => row.key, createRow, updateRow);
}

const wanted = () => byId('filter').value.trim().toLowerCase();

const isWanted = ({actor}) => `${actor.name} ${actor.state ?? ''}`.toLowerCase().includes(wanted());

const sorted = rows => rows.filter(isWanted).sort((a, b) => b.actor[order] - a.actor[order]);

function visible(rows) {
  if (!wanted()) return rows.filter(row => !ancestors(row).some(({key}) => collapsed.has(key)));
  const shown = new Set(rows.filter(isWanted).flatMap(row => [row, ...ancestors(row)]));
  return rows.filter(row => shown.has(row));
}

const ancestors = row => row.parent ? [row.parent, ...ancestors(row.parent)] : [];

function createRow(row) {
  const toggle = html('button', 'toggle');
  toggle.setAttribute('aria-label', `Children of ${row.actor.name}`);
  toggle.addEventListener('click', () => {
    if (!collapsed.delete(row.key)) collapsed.add(row.key);
    showTree(latest);
  });
  const name = html('td', 'name', toggle, html('button', 'link'));
  const state = html('td', 'state', html('span', 'flag'), html('span', 'line'), html('span', 'failure'));
  const tr = html('tr', '', name, html('td'), html('td'), html('td'), html('td', 'busy'), html('td'), state);
  tr.style.setProperty('--depth', row.depth);
  return tr;
}

function updateRow(tr, {actor, key, path}) {
  const [name, mailbox, processed, speed, busy, restarts, state] = tr.children;
  tr.classList.toggle('stuck', Boolean(actor.stuck_seconds));
  tr.classList.toggle('folded', Boolean(actor.folded));
  name.firstChild.disabled = actor.children.length === 0;
  name.firstChild.setAttribute('aria-expanded', !collapsed.has(key));
  setText(name.lastChild, actor.folded ? `${actor.kind} × ${whole(actor.folded)} more` : actor.name);
  name.lastChild.disabled = !actor.id;
  name.lastChild.onclick = () => openDetail(actor.id, path);
  setNumber(mailbox, actor.mailbox, count);
  setNumber(processed, actor.processed, count);
  setNumber(speed, actor.rate, rate);
  setNumber(busy, actor.busy, percent);
  setNumber(restarts, actor.restarts, count);
  restarts.classList.toggle('bad', actor.restarts > 0);
  busy.style.setProperty('--share', percent(Math.min(1, actor.busy)));
  const [flag, line, failure] = state.children;
  setText(flag, flags(actor));
  setText(line, actor.state ?? '');
  setText(failure, actor.last_failure ? `last failure: ${actor.last_failure}` : '');
}

const flags = actor => [
  actor.stuck_seconds && `stuck for ${duration(actor.stuck_seconds)}`,
  actor.unhandled && `unhandled messages: ${whole(actor.unhandled)}`,
  actor.undeliverable && `undeliverable messages: ${whole(actor.undeliverable)}`,
].filter(Boolean).join(', ');

function setNumber(cell, value, format) {
  setText(cell, format(value));
  cell.classList.toggle('zero', format(value) === format(0));
}

byId('filter').addEventListener('input', () => latest && showTree(latest));

const headings = byId('actors').querySelectorAll('[data-order]');
for (const heading of headings) {
  heading.addEventListener('click', () => {
    order = heading.dataset.order;
    for (const other of headings) other.setAttribute('aria-pressed', other === heading);
    if (latest) showTree(latest);
  });
}
