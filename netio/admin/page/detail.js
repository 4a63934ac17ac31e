// One actor in detail, in a dialog.
import {createChart, drawChart} from './chart.js';
import {byId, fillRows, html, reconcile, setText} from './dom.js';
import {clock, count, duration, percent, rate, whole} from './format.js';

const strategies = {
  stop: 'It stops, and its parent is told.',
  escalate: 'Its parent fails too.',
  restart: 'It is replaced, and keeps its mailbox.',
  chosen: 'The strategy in its parent’s Props decides, or its guardian’s. By default it restarts.',
};

const dialog = byId('detail');
const chart = byId('detail-mailbox').appendChild(createChart());
let shown = null;

// detailPath is what to poll, or null while no actor is shown.
export const detailPath = () => dialog.open ? `actors/${shown}` : null;

export function openDetail(id, path) {
  shown = id;
  setText(byId('detail-title'), path);
  byId('detail-body').hidden = true;
  byId('detail-gone').hidden = true;
  dialog.showModal();
}

export function showDetail(actor) {
  if (actor.id !== shown) return;
  byId('detail-body').hidden = false;
  byId('detail-gone').hidden = true;
  fillRows(byId('detail-facts'), [
    ['State', actor.state || '–'],
    ['Load', `${rate(actor.rate)}, ${percent(actor.busy)} busy, ${whole(actor.processed)} processed, ${whole(actor.mailbox)} waiting`],
    ['Runs', actor.inline ? 'On the goroutine that wakes it.' : 'On a goroutine of its own.'],
    ['On failure', `${actor.strategy}: ${strategies[actor.strategy]}`],
  ]);
  const periods = actor.mailbox_peaks.length;
  const steps = actor.mailbox_peaks.flatMap((peak, i) => [0, 1].map(end => [(periods - i - end) * actor.peak_seconds, peak]));
  drawChart(chart, steps, {span: periods * actor.peak_seconds, format: count, least: 2});
  fillRows(byId('detail-work'), actor.work.map(work => [work.type, whole(work.count), duration(work.seconds), duration(work.seconds / work.count)]));
  byId('detail-no-failures').hidden = actor.failures.length > 0;
  reconcile(byId('detail-failures'), actor.failures.toReversed(), failure => failure.time,
    failure => html('li', 'failure', html('time', '', clock(new Date(failure.time))), ' ', failure.text));
}

export function showGone() {
  byId('detail-gone').hidden = false;
}

byId('detail-close').addEventListener('click', () => dialog.close());
dialog.addEventListener('click', ({target}) => target === dialog && dialog.close());
