// The request chain, drawn as a flow from the actors that are there.
import {byId, reconcile, setText, svg} from './dom.js';
import {count, duration, percent, rate} from './format.js';
import {flatten} from './tree.js';

// Each role's main line, and the branches that leave it. A step names a kind of
// actor, or with a colon the place of users' processors.
const learner = role => ({
  main: ['connection', 'entry:', `${role}-request`, 'commit', 'final', 'commit:'],
  branches: [{from: `${role}-request`, steps: [role, 'sync', 'send-ack'], row: 1, back: {from: role, to: 'commit'}}],
});
const layouts = {
  'standalone': {main: ['connection', 'entry:', 'propose:', 'prep', 'proposal', 'sync', 'commit', 'final', 'commit:'], branches: []},
  'read-only': {main: ['connection', 'entry:', 'read-only-request', 'commit', 'final'], branches: []},
  'leader': {
    main: ['connection', 'entry:', 'leader-request', 'propose:', 'prep', 'proposal', 'commit', 'to-be-applied', 'final', 'commit:'],
    branches: [
      {from: 'proposal', steps: ['sync', 'ack'], row: 1},
      {from: 'proposal', steps: ['learner-handler'], row: 1, leftward: true},
    ],
  },
  'follower': learner('follower'),
  'observer': learner('observer'),
};

const box = {width: 136, height: 58};
const pitch = {x: 178, y: 92};

export function showChain(overview) {
  const {nodes, edges} = arrange(layouts[overview.role], sumByKind(overview.actors));
  const drawing = byId('chain');
  drawing.parentElement.hidden = nodes.length === 0;
  byId('no-chain').hidden = nodes.length > 0;
  if (nodes.length === 0) return;

  const width = Math.max(...nodes.map(node => node.x)) + box.width + 4;
  const height = Math.max(...nodes.map(node => node.y)) + box.height + 12;
  drawing.setAttribute('viewBox', `-2 -10 ${width} ${height}`);
  drawing.style.setProperty('--width', `${width}px`);
  if (!drawing.firstChild) drawing.append(arrowhead(), svg('g', {class: 'edges'}), svg('g', {class: 'nodes'}));
  reconcile(drawing.querySelector('.edges'), edges, ([from, to]) => `${from.kind} ${to.kind}`,
    () => svg('path', {'marker-end': 'url(#arrow)'}), updateEdge);
  reconcile(drawing.querySelector('.nodes'), nodes, node => node.kind, createNode, updateNode);
}

function sumByKind(root) {
  const sums = new Map();
  for (const {actor, parent} of flatten(root)) {
    // A user's actors have their processor's kind, or begin with it, and share its box.
    const [kind] = actor.kind.split('/');
    const sum = sums.get(kind) ?? {kind, actors: 0, rate: 0, busy: 0, mailbox: 0, stuck: 0};
    if (parent?.actor.kind.split('/')[0] !== kind) {
      sum.actors += actor.folded || 1;
      sum.rate += actor.rate;
    }
    sum.busy += actor.busy;
    sum.mailbox += actor.mailbox;
    sum.stuck = Math.max(sum.stuck, actor.stuck_seconds ?? 0);
    sums.set(kind, sum);
  }
  if (!sums.has('connection')) sums.set('connection', {kind: 'connection', actors: 0, rate: 0, busy: 0, mailbox: 0, stuck: 0});
  return sums;
}

function arrange(layout, sums) {
  const nodes = [], edges = [];
  const named = kind => nodes.find(node => node.kind === kind);
  const line = (steps, from, column, row, direction) => {
    for (const sum of steps.flatMap(step => [...sums.values()].filter(({kind}) => fills(kind, step)))) {
      const node = {...sum, column, x: column * pitch.x, y: row * pitch.y};
      nodes.push(node);
      if (from) edges.push([from, node]);
      from = node;
      column += direction;
    }
  };
  line(layout?.main ?? [], null, 0, 0, 1);
  for (const branch of layout?.branches ?? []) {
    const from = named(branch.from);
    if (!from) continue;
    line(branch.steps, from, from.column - (branch.leftward ? 1 : 0), branch.row, branch.leftward ? -1 : 1);
    const back = [named(branch.back?.from), named(branch.back?.to)];
    if (back.every(Boolean)) edges.push(back);
  }
  return {nodes, edges};
}

const fills = (kind, step) => step.endsWith(':') ? kind.startsWith(step) : kind === step;

function arrowhead() {
  const marker = {id: 'arrow', viewBox: '0 0 8 8', refX: 6, refY: 4, markerWidth: 9, markerHeight: 9, markerUnits: 'userSpaceOnUse', orient: 'auto'};
  return svg('defs', {}, svg('marker', marker, svg('path', {d: 'M0 0 8 4 0 8z'})));
}

function updateEdge(path, [from, to]) {
  path.setAttribute('d', route(from, to));
  const flow = Math.min(from.rate, to.rate);
  path.classList.toggle('flowing', flow >= 0.5);
  path.style.strokeWidth = 1.5 + Math.log10(1 + flow) / 3;
}

function route(from, to) {
  if (from.y === to.y) return `M${from.x + box.width} ${from.y + box.height / 2} H${to.x - 3}`;
  const down = to.y > from.y;
  // A slanting edge keeps clear of a straight one at the same box.
  const aside = Math.sign(to.x - from.x) * box.width / 4;
  const [x1, y1] = [from.x + box.width / 2 + aside, down ? from.y + box.height : from.y];
  const [x2, y2] = [to.x + box.width / 2 - aside, down ? to.y - 3 : to.y + box.height + 3];
  return `M${x1} ${y1} V${y1 + (y2 - y1) * 0.4} H${x2} V${y2}`;
}

function createNode() {
  return svg('g', {},
    svg('title'),
    svg('rect', {class: 'frame', width: box.width, height: box.height, rx: 8}),
    svg('rect', {class: 'load', x: 10, y: box.height - 9, height: 3, rx: 1.5}),
    svg('text', {class: 'kind', x: 10, y: 19}),
    svg('text', {class: 'rate', x: 10, y: 40}),
    svg('text', {class: 'queue', x: box.width - 10, y: 40}));
}

function updateNode(g, node) {
  const name = node.kind.slice(node.kind.indexOf(':') + 1);
  const label = node.actors === 1 ? name : `${name} ×${count(node.actors)}`;
  g.setAttribute('transform', `translate(${node.x} ${node.y})`);
  g.classList.toggle('users', name !== node.kind);
  g.classList.toggle('stuck', node.stuck > 0);
  g.classList.toggle('queued', node.mailbox > 0);
  g.querySelector('.load').setAttribute('width', Math.min(1, node.busy) * (box.width - 20));
  setText(g.querySelector('title'), `${label}: busy ${percent(node.busy)}${node.stuck ? `, stuck for ${duration(node.stuck)}` : ''}`);
  setText(g.querySelector('.kind'), label.length > 19 ? `${label.slice(0, 18)}…` : label);
  setText(g.querySelector('.rate'), node.stuck ? 'stuck' : rate(node.rate));
  setText(g.querySelector('.queue'), `queue ${count(node.mailbox)}`);
}
