import { widthOf } from './width';

const UNITS = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];

export function formatSize(bytes: number): string {
  let value = bytes;
  let unit = 0;
  for (; value >= 999.5 && unit < UNITS.length - 1; unit++) value /= 1000;
  return `${value.toFixed(unit > 0 && value < 9.95 ? 1 : 0)} ${UNITS[unit]}`;
}

export function formatRate(bytesPerSecond: number): string {
  return `${formatSize(bytesPerSecond)}/s`;
}

const twoDigits = (value: number): string => String(value).padStart(2, '0');

/** 0:03, 12:40, 1:02:03, or 3d 4h. */
export function formatDuration(seconds: number): string {
  const whole = Math.round(seconds);
  const hours = Math.floor(whole / 3600);
  const minutes = Math.floor(whole / 60) % 60;
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  return `${hours > 0 ? `${hours}:${twoDigits(minutes)}` : minutes}:${twoDigits(whole % 60)}`;
}

const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];
const HALF_YEAR_SECONDS = (365 * 24 * 3600) / 2;

/** A time in seconds since the epoch, in twelve columns as `ls -l` writes it. */
export function formatDate(seconds: number): string {
  const date = new Date(seconds * 1000);
  const age = Date.now() / 1000 - seconds;
  const clock = `${twoDigits(date.getHours())}:${twoDigits(date.getMinutes())}`;
  const last = age > -60 && age < HALF_YEAR_SECONDS ? clock : ` ${date.getFullYear()}`;
  return `${MONTHS[date.getMonth()]} ${String(date.getDate()).padStart(2)} ${last}`;
}

export function plural(count: number, noun: string, many = `${noun}s`): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${count === 1 ? noun : many}`;
}

/** Rows with their columns lined up. */
export function formatTable(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, widthOf(cell));
  }
  return rows.map((row) =>
    row
      .map((cell, column) => cell + ' '.repeat((widths[column] ?? 0) - widthOf(cell)))
      .join('  ')
      .trimEnd(),
  );
}

/**
 * Parses a speed limit into bytes a second, or returns undefined if it is malformed. A bare number is in
 * Kbit/s, as for scp; `500k` and `2M` are in bytes a second.
 */
export function parseRate(text: string): number | undefined {
  const [, number, unit = ''] =
    text
      .trim()
      .toLowerCase()
      .match(/^(\d+(?:\.\d+)?) ?(?:([kmg])b?(?:\/s)?)?$/) ?? [];
  if (number === undefined) return undefined;
  const bytesPerUnit = unit ? 1000 ** ('kmg'.indexOf(unit) + 1) : 1024 / 8;
  return Number(number) * bytesPerUnit;
}

/** A duration in its largest unit only, such as `5m` or `3d`, so that it need not be redrawn every second. */
export function formatAge(seconds: number): string {
  if (seconds < 60) return '<1m';
  if (seconds < 3600) return `${Math.floor(seconds / 60)}m`;
  if (seconds < 86_400) return `${Math.floor(seconds / 3600)}h`;
  return `${Math.floor(seconds / 86_400)}d`;
}
