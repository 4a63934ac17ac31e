// The browser for nodes. Each visit opens a session, so it reads only when asked.
import {byId, fillRows, html, setText} from './dom.js';
import {whole} from './format.js';

const form = byId('visit');
let visits = 0;

export function offerNodes(refusal) {
  form.hidden = Boolean(refusal);
  byId('no-nodes').hidden = !refusal;
  setText(byId('no-nodes'), refusal ?? '');
}

async function visit(path) {
  form.elements.path.value = path;
  const mine = ++visits;
  let node = null, error = '';
  try {
    const response = await fetch('page/node', {method: 'POST', body: JSON.stringify(Object.fromEntries(new FormData(form)))});
    if (response.ok) node = await response.json();
    else error = await response.text();
  } catch {
    error = 'This server does not answer.';
  }
  if (mine !== visits) return;
  setText(byId('node-error'), error || node.refusal || '');
  byId('node').hidden = !node;
  if (node) show(node);
}

function link(text, path) {
  const button = html('button', 'link', text);
  button.type = 'button';
  button.addEventListener('click', () => visit(path));
  return button;
}

function show(node) {
  const names = node.path.split('/').filter(Boolean);
  const below = (...more) => `/${more.join('/')}`;
  byId('node-path').replaceChildren(link('/', '/'),
    ...names.flatMap((name, i) => [i ? '/' : '', link(name, below(...names.slice(0, i + 1)))]));
  const more = node.refusal ? 0 : node.num_children - node.children.length;
  byId('node-children').replaceChildren(
    ...node.children.map(name => html('li', '', link(name, below(...names, name)))),
    more > 0 ? html('li', '', `… and ${whole(more)} more`) : '');
  setText(byId('node-value'), node.value + (node.truncated ? '\n…' : ''));
  byId('node-value').classList.toggle('hex', node.hex);
  fillRows(byId('node-stat'), node.stat);
  byId('node-acl').replaceChildren(...node.acl.map(entry => html('li', '', entry)));
}

form.addEventListener('submit', event => {
  event.preventDefault();
  visit(form.elements.path.value);
});
form.elements.scheme.addEventListener('change', ({target}) => {
  form.elements.user.hidden = form.elements.password.hidden = !target.value;
});
