import { describeError } from '../../base/errors';
import { hideSsh3Paths, printable, printableJson } from '../../base/text';

let hasStatus = false;
let holds = 0;

export function print(lines: string[]): void {
  if (lines.length > 0) process.stdout.write(`${lines.map((line) => printable(line)).join('\n')}\n`);
}

/** An `indent` of 0 prints a single line. */
export function printJson(value: unknown, indent = 2): void {
  process.stdout.write(`${printableJson(value, indent)}\n`);
}

/** Like `printJson`, for a list that may be too large to hold as one string. */
export async function printJsonList<T>(items: T[], toJson: (item: T) => unknown): Promise<void> {
  process.stdout.write('[');
  for (const [index, item] of items.entries()) {
    const text = `${index > 0 ? ',' : ''}${printableJson([toJson(item)], 2).slice(1, -2)}`;
    await new Promise((written) => process.stdout.write(text, written));
  }
  process.stdout.write('\n]\n');
}

/** A message for the user, on stderr and above any progress bar. */
export function say(line: string): void {
  showStatus('');
  process.stderr.write(`${printable(line)}\n`);
}

export function printError(error: unknown): void {
  say(`sshdeck: ${hideSsh3Paths(describeError(error))}`);
}

/** Replaces the status line at the bottom of the terminal. Does nothing if stderr is not a terminal. */
export function showStatus(text: string): void {
  if (!process.stderr.isTTY || holds > 0 || (text === '' && !hasStatus)) return;
  hasStatus = text !== '';
  // With wrapping off, a line that is too long cannot spill onto the next.
  process.stderr.write(`\r\x1b[K\x1b[?7l${printable(text)}\x1b[?7h`);
}

/** Hides the status line while a prompt is on the terminal. */
export async function withoutStatus<T>(work: () => Promise<T>): Promise<T> {
  showStatus('');
  holds++;
  return work().finally(() => holds--);
}

export const isAsking = (): boolean => holds > 0;
