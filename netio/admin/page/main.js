import {showChain} from './chain.js';
import {detailPath, showDetail, showGone} from './detail.js';
import {byId, html, reconcile, setText} from './dom.js';
import {showFigures} from './figures.js';
import {clock, duration, instant, whole} from './format.js';
import {offerNodes} from './nodes.js';
import {flatten, showTree} from './tree.js';

const pollMillis = 500;
const idleMillis = 50;
const patienceMillis = 5000;

let paused = false;
let lastHeard = null;

// poll asks nothing of the server while the tab is hidden or the page is paused.
async function poll(path, show, failed = () => {}) {
  for (;;) {
    if (!paused && !document.hidden && path()) {
      const answer = await ask(path());
      if (!paused) answer ? show(answer) : failed();
    }
    await new Promise(resolve => setTimeout(resolve, path() ? pollMillis : idleMillis));
  }
}

async function ask(path) {
  try {
    const response = await fetch(path, {signal: AbortSignal.timeout(patienceMillis)});
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

function showOverview(overview) {
  lastHeard = new Date();
  document.body.classList.remove('lost');
  document.title = `${overview.id} · ${overview.role} · Troupe`;
  byId('commands').href = `.${overview.commands}`;
  setText(byId('identity'), `server ${overview.id} · up ${duration(Math.floor(overview.uptime_seconds) || 1)} · ${overview.version}`);
  showAlert(trouble(overview));
  showFigures(overview);
  showChain(overview);
  showTree(overview.actors);
  showEvents(overview.events);
  offerNodes(overview.no_browsing);
}

function showLoss() {
  document.body.classList.add('lost');
  showAlert(lastHeard
    ? `This server has not answered since ${clock(lastHeard)}. The page shows how it was then, and keeps trying.`
    : 'This server does not answer. The page keeps trying.');
}

function showAlert(text) {
  byId('alert').hidden = !text;
  setText(byId('alert'), text);
}

function trouble(overview) {
  const stuck = flatten(overview.actors).filter(({actor}) => actor.stuck_seconds);
  if (stuck.length) {
    return `Stuck: ${stuck.map(({path, actor}) => `${path} for ${duration(actor.stuck_seconds)}`).join(', ')}.`;
  }
  if (!overview.unready) return '';
  return `${overview.role === 'looking' ? 'Not serving' : 'Not ready'}: ${overview.unready}`;
}

// showSwitch leads to the other members' pages, as far as they can be reached.
function showSwitch(members) {
  byId('switch').hidden = members.length < 2;
  reconcile(byId('switch'), members, member => member.id, member => html('li', '', html('a', '', member.id)), ({firstChild: link}, member) => {
    link.className = `${member.role}${member.self ? ' self' : ''}`;
    link.title = `Server ${member.id}, ${member.role}${member.self || member.admin ? '' : ': its page cannot be reached from here'}`;
    if (member.admin) link.href = `${member.admin}/`;
    else link.removeAttribute('href');
  });
}

function showMembers(members) {
  showSwitch(members);
  const create = () => html('li', '',
    html('div', 'title', html('strong'), html('span', 'role')), html('div', 'position'), html('div', 'address'));
  reconcile(byId('members'), members, member => `${member.id} ${member.role}`, create, (card, member) => {
    card.className = `member ${member.role}${member.self ? ' self' : ''}`;
    setText(card.querySelector('strong'), `Server ${member.id}`);
    setText(card.querySelector('.role'), member.role);
    setText(card.querySelector('.position'), position(member));
    setText(card.querySelector('.address'), [member.address, member.self && 'this server'].filter(Boolean).join(' · '));
  });
}

function position(member) {
  if (member.role === 'looking') return member.note || 'not in a quorum';
  const known = [
    member.epoch !== undefined && `epoch ${member.epoch}`,
    member.zxid && `zxid ${member.zxid}`,
    member.lag !== undefined && member.role !== 'leader' && `lag ${whole(member.lag)}`,
  ];
  return [...known, member.note].filter(Boolean).join(' · ');
}

function showEvents(events) {
  byId('no-events').hidden = events.length > 0;
  const create = event => {
    const time = html('time', '', instant(new Date(event.time)));
    time.title = new Date(event.time).toString();
    const text = event.actor ? [html('strong', '', `${event.actor} failed: `), event.text] : [event.text];
    return html('li', event.actor ? 'failure' : '', time, html('span', '', ...text));
  };
  reconcile(byId('events'), events.toReversed(), event => `${event.time} ${event.actor} ${event.text}`, create);
}

byId('pause').addEventListener('click', ({target}) => {
  paused = !paused;
  document.body.classList.toggle('paused', paused);
  target.setAttribute('aria-pressed', paused);
  setText(target, paused ? 'Paused' : 'Live');
});

poll(() => 'overview', showOverview, showLoss);
poll(() => 'members', showMembers);
poll(detailPath, showDetail, showGone);
