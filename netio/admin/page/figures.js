// The figures, each with a chart of its last minute.
import {createChart, drawChart} from './chart.js';
import {byId, html, reconcile, setText} from './dom.js';
import {bytes, count, duration, rate} from './format.js';

const span = 60;

const figures = [
  {label: 'Requests', format: rate, read: (now, before) => before && perSecond(now, before)},
  {label: 'Latency', format: duration, least: 1e-4, read: (now, before) => before && mean(now.requests, before.requests)},
  {label: 'Fsync', format: duration, least: 1e-4, read: (now, before) => before && mean(now.fsyncs, before.fsyncs)},
  {label: 'Connections', format: count, read: now => now.connections},
  {label: 'Sessions', format: count, read: now => now.sessions},
  {label: 'Watches', format: count, read: now => now.watches},
  {label: 'Nodes', format: count, read: now => now.nodes},
  {label: 'Data', format: bytes, base: 2, read: now => now.data_bytes},
].map(figure => ({least: 2, ...figure, span, history: []}));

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
  const now = performance.now() / 1000;
  const create = figure => html('li', 'figure', html('span', '', figure.label), html('strong'), createChart());
  reconcile(byId('figures'), figures, figure => figure.label, create, (tile, figure) => {
    const value = figure.read(overview, before);
    // A rate has no value at the first look, and an idle server no latency. Neither is zero.
    if (value !== null) figure.history.push([now, value]);
    figure.history = figure.history.filter(([at]) => now - at <= span);
    setText(tile.querySelector('strong'), value === null ? '–' : figure.format(value));
    drawChart(tile.lastChild, figure.history.map(([at, value]) => [now - at, value]), figure);
  });
}
