// The supervision tree, as a table.
import {byId, html, reconcile, setText} from './dom.js';
import {count, duration, percent, rate, whole} from './format.js';

const collapsed = new Set();
let latest = null;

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
  reconcile(byId('tree'), visible(flatten(root)), row => row.key, createRow, updateRow);
}

function visible(rows) {
  const wanted = byId('filter').value.trim().toLowerCase();
  if (!wanted) return rows.filter(row => !ancestors(row).some(({key}) => collapsed.has(key)));
  const matches = rows.filter(({actor}) => `${actor.name} ${actor.state ?? ''}`.toLowerCase().includes(wanted));
  const shown = new Set(matches.flatMap(row => [row, ...ancestors(row)]));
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
  const name = html('td', 'name', toggle, html('span'));
  name.style.setProperty('--depth', row.depth);
  const state = html('td', 'state', html('span', 'flag'), html('span', 'line'), html('span', 'failure'));
  return html('tr', '', name, html('td'), html('td'), html('td'), html('td', 'busy'), html('td'), state);
}

function updateRow(tr, {actor, key}) {
  const [name, mailbox, processed, speed, busy, restarts, state] = tr.children;
  tr.classList.toggle('stuck', Boolean(actor.stuck_seconds));
  tr.classList.toggle('folded', Boolean(actor.folded));
  name.firstChild.disabled = actor.children.length === 0;
  name.firstChild.setAttribute('aria-expanded', !collapsed.has(key));
  setText(name.lastChild, actor.folded ? `${actor.kind} × ${whole(actor.folded)} more` : actor.name);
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
