import { appendFileSync, mkdirSync, readFileSync, renameSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { printable } from '../base/text';

const MAX_LOG_BYTES = 512 * 1024;

export function timestamp(date = new Date()): string {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000)
    .toISOString()
    .slice(0, 19)
    .replace('T', ' ');
}

/** A log that is rotated to `.old` when it grows large. Errors in writing it are ignored. */
export class LogFile {
  constructor(readonly path: string) {}

  readonly add = (line: string): void => {
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      if ((statSync(this.path, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG_BYTES)
        renameSync(this.path, `${this.path}.old`);
      appendFileSync(this.path, `${timestamp()} ${printable(line)}\n`, { mode: 0o600 });
    } catch {
      // A log that cannot be written must not stop the work that is being logged.
    }
  };

  lines(): string[] {
    return [`${this.path}.old`, this.path].flatMap((path) => {
      try {
        return readFileSync(path, 'utf8').split('\n').slice(0, -1);
      } catch {
        return [];
      }
    });
  }
}
