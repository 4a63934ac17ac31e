const compact = new Intl.NumberFormat('en', {notation: 'compact', maximumSignificantDigits: 3});
const clockFace = new Intl.DateTimeFormat('en-GB', {timeStyle: 'medium'});

export const whole = n => Math.round(n).toLocaleString('en');

export const count = n => n < 10000 ? whole(n) : compact.format(n).replace('K', 'k');

export const rate = n => `${count(n)}/s`;

export const percent = share => `${Math.round(share * 100)}%`;

export function duration(seconds) {
  const units = [[86400, 'd'], [3600, 'h'], [60, 'min'], [1, 's'], [1e-3, 'ms'], [1e-6, 'µs'], [1e-9, 'ns']];
  return scaled(seconds, units);
}

export const bytes = n => scaled(n, [[2 ** 30, 'GiB'], [2 ** 20, 'MiB'], [2 ** 10, 'KiB'], [1, 'B']]);

function scaled(value, units) {
  const [size, unit] = units.find(([size]) => value >= size) ?? units.at(-1);
  const n = value / size;
  return `${n.toFixed(n < 10 && !Number.isInteger(Number(n.toFixed(1))) ? 1 : 0)} ${unit}`;
}

export const clock = date => clockFace.format(date);

// Elections take milliseconds, so events show them.
export const instant = date => `${clock(date)}.${String(date.getMilliseconds()).padStart(3, '0')}`;
