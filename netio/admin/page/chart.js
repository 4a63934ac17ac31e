// A chart of one series over time, with both axes.
import {html, setText, svg} from './dom.js';

// The labels are HTML, so that they keep their size while the plot stretches.
export function createChart() {
  const plot = svg('svg', {viewBox: '0 0 100 100', preserveAspectRatio: 'none', 'aria-hidden': true},
    svg('path', {class: 'grid', d: 'M0 0H100M0 50H100M50 0V100'}), svg('polygon'), svg('polyline'));
  const labels = axis => html('div', axis, html('span'), html('span'), html('span'));
  return html('div', 'chart', labels('y'), plot, labels('x'));
}

// drawChart takes points as [seconds ago, value], oldest first.
export function drawChart(chart, points, {span, format, least = 0, base = 10}) {
  const top = roundUp(Math.max(least, ...points.map(([, value]) => value)), base);
  const placed = points.filter(([ago]) => ago <= span).map(([ago, value]) => [100 - 100 * ago / span, 100 - 100 * value / top]);
  chart.querySelector('polyline').setAttribute('points', placed.join(' '));
  chart.querySelector('polygon').setAttribute('points', placed.length ? [[placed[0][0], 100], ...placed, [placed.at(-1)[0], 100]].join(' ') : '');
  const label = (axis, texts) => texts.forEach((text, i) => setText(chart.querySelector(axis).children[i], text));
  label('.y', [format(top), format(top / 2), '0']);
  label('.x', [ago(span), ago(span / 2), 'now']);
}

const ago = seconds => seconds > 90 ? `−${seconds / 60} min` : `−${seconds} s`;

// roundUp gives a top whose half is a round number too.
function roundUp(value, base) {
  if (base === 2) return 2 ** Math.ceil(Math.log2(value));
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 4, 6, 8, 10].find(step => step * unit >= value * (1 - 1e-9));
}
