// The row of figures, each with its last minute as a line.
import {byId, html, reconcile, setText, svg} from './dom.js';
import {bytes, count, duration, rate} from './format.js';

const keptSamples = 120;

const figures = [
  {label: 'Requests', format: rate, read: (now, before) => before && perSecond(now, before)},
  {label: 'Latency', format: duration, read: (now, before) => before && mean(now.requests, before.requests)},
  {label: 'Fsync', format: duration, read: (now, before) => before && mean(now.fsyncs, before.fsyncs)},
  {label: 'Connections', format: count, read: now => now.connections},
  {label: 'Sessions', format: count, read: now => now.sessions},
  {label: 'Watches', format: count, read: now => now.watches},
  {label: 'Nodes', format: count, read: now => now.nodes},
  {label: 'Data', format: bytes, read: now => now.data_bytes},
].map(figure => ({...figure, history: []}));

let previous = null;

function perSecond(now, before) {
  return Math.max(0, now.requests.count - before.requests.count) / (now.uptime_seconds - before.uptime_seconds);
}

function mean(now, before) {
  return now.count > before.count ? (now.seconds - before.seconds) / (now.count - before.count) : null;
}

export function showFigures(overview) {
  // A restart sets the totals back.
  const before = previous?.uptime_seconds < overview.uptime_seconds ? previous : null;
  previous = overview;
  const create = figure => html('li', 'figure', html('span', '', figure.label), html('strong'),
    svg('svg', {viewBox: '0 0 100 24', preserveAspectRatio: 'none', 'aria-hidden': true}, svg('polygon'), svg('polyline')));
  reconcile(byId('figures'), figures, figure => figure.label, create, (tile, figure) => {
    const value = figure.read(overview, before);
    // A rate has no value at the first look, which is not a rate of zero.
    if (before || value !== null) figure.history = [...figure.history, value ?? 0].slice(-keptSamples);
    setText(tile.querySelector('strong'), value === null ? '–' : figure.format(value));
    const line = points(figure.history);
    tile.querySelector('polyline').setAttribute('points', line);
    tile.querySelector('polygon').setAttribute('points', `0,24 ${line} 100,24`);
  });
}

function points(history) {
  const values = history.length > 1 ? history : [history[0] ?? 0, history[0] ?? 0];
  const top = Math.max(...values) || 1;
  return values.map((value, i) => `${100 * i / (values.length - 1)},${23 - 20 * value / top}`).join(' ');
}
