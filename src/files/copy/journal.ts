import { appendFileSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { fromKey, pathKey } from '../../base/byte-path';
import { checkFormatVersion, FORMAT_VERSION } from '../../base/state-file';
import type { Stats } from '../file-system';

const FLUSH_MILLISECONDS = 200;
const FLUSH_BYTES = 4 * 1024 * 1024;
/** A file's time on a server is in whole seconds, and its clock may be a little ahead. */
const CLOCK_SLACK = 2;

function readLines(path: string): unknown[] {
  let text = '';
  try {
    text = readFileSync(path, 'utf8');
  } catch {
    // No journal: nothing has been done yet.
  }
  return text.split('\n').flatMap((line) => {
    try {
      return [JSON.parse(line)];
    } catch {
      // A line may have been cut short by a kill.
      return [];
    }
  });
}

/**
 * What an unfinished transfer of many files has done, so that running it again skips those. One JSON
 * value a line: `{version}`, then `["to", source, target]` and `["done", source, size, mtime, when]`.
 */
export class Journal {
  private readonly targets = new Map<string, string>();
  private readonly done = new Map<string, [size: number, mtime: number, when: number]>();
  private unwritten: unknown[] = [];
  private unwrittenBytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly path: string) {
    const [header, ...lines] = readLines(path);
    if (header === undefined) this.unwritten.push({ version: FORMAT_VERSION });
    else checkFormatVersion(path, header);
    for (const [kind, source, ...rest] of lines.filter(Array.isArray)) {
      if (kind === 'to') this.targets.set(source, String(rest[0]));
      if (kind === 'done') this.done.set(source, [rest[0], rest[1], rest[2]]);
    }
  }

  /** Where a folder went the first time. By now that place exists, and would be taken for its parent. */
  targetOf(source: Buffer): Buffer | undefined {
    const target = this.targets.get(pathKey(source));
    return target === undefined ? undefined : fromKey(target);
  }

  noteTarget(source: Buffer, target: Buffer): void {
    this.unwritten.push(['to', pathKey(source), pathKey(target)]);
    this.flush();
  }

  /** Whether the file was copied, and neither end has been touched since. */
  isDone(path: Buffer, source: Stats, target: Stats): boolean {
    const [size, mtime, when = 0] = this.done.get(pathKey(path)) ?? [];
    const untouched =
      target.mtime <= when + CLOCK_SLACK || Math.floor(target.mtime) === Math.floor(source.mtime);
    return size === source.size && mtime === source.mtime && size === target.size && untouched;
  }

  noteDone(path: Buffer, { size, mtime }: Stats): void {
    this.unwritten.push(['done', pathKey(path), size, mtime, Math.ceil(Date.now() / 1000)]);
    this.unwrittenBytes += size;
    if (this.unwrittenBytes >= FLUSH_BYTES) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), FLUSH_MILLISECONDS);
  }

  flush(): void {
    const lines = this.take();
    if (!lines.some(Array.isArray)) {
      this.unwritten = lines;
      return;
    }
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      appendFileSync(this.path, lines.map((line) => `\n${JSON.stringify(line)}`).join(''), { mode: 0o600 });
    } catch {
      // Without a journal a second run copies more, and is still right.
    }
  }

  remove(): void {
    this.take();
    rmSync(this.path, { force: true });
  }

  private take(): unknown[] {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.unwrittenBytes = 0;
    return this.unwritten.splice(0);
  }
}
