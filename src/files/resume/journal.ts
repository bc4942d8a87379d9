import { appendFileSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { fromKey, pathKey } from '../../base/byte-path';
import { checkFormatVersion, FORMAT_VERSION } from '../../storage/state-file';
import type { Reader, Stats } from '../file-system';
import { foldName } from '../name-folding';
import { partialPath, tagOf } from '../partial-name';

const FLUSH_MILLISECONDS = 200;
const FLUSH_BYTES = 4 * 1024 * 1024;
/** A file's time on a server is in whole seconds, and its clock may be a little off. */
const CLOCK_SLACK_SECONDS = 2;

/**
 * The kinds of journal line, each with the values that follow its path. Paths are bytes, written as Latin-1.
 */
interface Lines {
  /**
   * A source folder, and the new folder that it is copied as. Journals from the first release have no
   * `state`.
   */
  to: [target: string, state?: 'planned' | 'made' | 'failed', createdAt?: number | null];
  /**
   * A source file that was copied. Journals from the first release have no `targetMtime`. Only a move writes
   * `target`.
   */
  done: [size: number, mtime: number, when: number, targetMtime?: number | null, target?: string];
  /** A source, and the name that "keep both" chose for it. */
  kept: [target: string];
  /** A source, with the size and mtime of the target that the user agreed to overwrite with it. */
  overwrite: [size: number, mtime: number];
  /** A target that is being written in place. */
  writing: [];
  /** A source that the user named, and that is about to be deleted because it has been moved. */
  moved: [];
  /** A source folder of a move, whose target folder was created by that move and did not exist before. */
  made: [];
  /** A target folder in which there may be partial files. */
  in: [];
}

/**
 * Whether a line has the paths that its kind needs. Its numbers are not validated, since a wrong size or time
 * just fails to match any file.
 */
function isWellFormed(line: unknown): line is [kind: string, path: string, ...values: unknown[]] {
  if (!Array.isArray(line)) return false;
  const [kind, path, target] = line;
  const needsTarget = kind === 'to' || kind === 'kept';
  return typeof path === 'string' && (!needsTarget || typeof target === 'string');
}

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
 * What the earlier runs of an unfinished job did. The file has one JSON value a line: `{version, tagged}`,
 * and then `[kind, path, ...]`. Any of it may be stale, so each line is checked against the files before it
 * is used.
 */
export class Journal {
  /** The first release named its partial files differently, and wrote no `in` lines in its journals. */
  private readonly isFromFirstRelease: boolean;
  private readonly earlier = new Map<string, Map<string, unknown[]>>();
  private readonly folders = new Set<string>();
  private movedTo: Map<string, { source: string; target: string }[]> | undefined;
  private unwritten: unknown[] = [];
  private unwrittenBytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly path: string) {
    const [header, ...lines] = readLines(path);
    if (header === undefined) this.unwritten.push({ version: FORMAT_VERSION, tagged: true });
    else checkFormatVersion(path, header);
    this.isFromFirstRelease = header !== undefined && !Object.hasOwn(Object(header), 'tagged');
    for (const [kind, subject, ...rest] of lines.filter(isWellFormed))
      this.earlier.set(kind, (this.earlier.get(kind) ?? new Map()).set(subject, rest));
  }

  recall<Kind extends keyof Lines>(kind: Kind, path: Buffer): Lines[Kind] | undefined {
    return this.earlier.get(kind)?.get(pathKey(path)) as Lines[Kind] | undefined;
  }

  paths(kind: keyof Lines): Buffer[] {
    return [...(this.earlier.get(kind)?.keys() ?? [])].map(fromKey);
  }

  /** Appends a line and flushes it at once, so that it is in the file before the step that it records. */
  note<Kind extends keyof Lines>(kind: Kind, path: Buffer, ...values: Lines[Kind]): void {
    this.unwritten.push([kind, pathKey(path), ...values]);
    this.flush();
  }

  /** Records target folders that are about to get partial files. */
  noteFolders(folders: Iterable<Buffer>): void {
    const before = this.folders.size;
    for (const key of [...folders].map(pathKey)) {
      if (!this.folders.has(key)) this.unwritten.push(['in', key]);
      this.folders.add(key);
    }
    if (this.folders.size > before) this.flush();
  }

  /**
   * Whether a partial file with the tag `found` may be from an earlier run of this job, whose tag is `tag`.
   */
  mayOwn(found: string, tag: string): boolean {
    return this.isFromFirstRelease || found === tag;
  }

  /**
   * The path that the first release would have used for this copy's partial file. Undefined unless the
   * journal is from it.
   */
  legacyPartialOf(source: Reader, from: Buffer, { paths }: Reader, to: Buffer): Buffer | undefined {
    if (!this.isFromFirstRelease) return undefined;
    return partialPath(paths, to, tagOf(source.id, pathKey(from), paths.name(to)));
  }

  /** Records a copied file. These lines are buffered, and flushed together a little later. */
  noteDone(path: Buffer, { size, mtime }: Stats, arrived: Stats | undefined): void {
    this.unwritten.push(['done', pathKey(path), size, mtime, Math.ceil(Date.now() / 1000), arrived?.mtime]);
    this.unwrittenBytes += size;
    if (this.unwrittenBytes >= FLUSH_BYTES) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), FLUSH_MILLISECONDS);
  }

  /** Records a moved file. It is flushed at once, since the source is about to be deleted. */
  noteMoved(
    from: Buffer,
    { size, mtime }: Stats,
    to: { path: Buffer; mtime?: number | null },
    isNamed: boolean,
  ): void {
    if (isNamed) this.unwritten.push(['moved', pathKey(from)]);
    this.note('done', from, size, mtime, Math.ceil(Date.now() / 1000), to.mtime, pathKey(to.path));
  }

  /**
   * Whether the target still has the size and mtime that it had when the source at `path` was copied to it.
   */
  isUntouched(path: Buffer, target: Stats): boolean {
    const [size, mtime = 0, when = 0, targetMtime] = this.recall('done', path) ?? [];
    if (target.kind !== 'file' || size !== target.size) return false;
    if (targetMtime !== undefined) return targetMtime === target.mtime;
    return (
      Math.abs(target.mtime - when) <= CLOCK_SLACK_SECONDS || Math.floor(target.mtime) === Math.floor(mtime)
    );
  }

  /** Whether the file was copied, and neither end has been touched since. */
  isDone(path: Buffer, source: Stats, target: Stats): boolean {
    const [size, mtime] = this.recall('done', path) ?? [];
    return size === source.size && mtime === source.mtime && this.isUntouched(path, target);
  }

  /**
   * The paths that earlier runs moved files to, and that may be the same entry as `target` (see `foldName`).
   * Their sources are deleted, so they must not be overwritten. The move of the source `except` is left out.
   */
  movedNear(target: Buffer, except: Buffer): Buffer[] {
    if (!this.movedTo) {
      this.movedTo = new Map();
      for (const [source, [, , , , to]] of this.earlier.get('done') ?? []) {
        if (typeof to !== 'string') continue;
        this.movedTo.set(foldName(to), [...(this.movedTo.get(foldName(to)) ?? []), { source, target: to }]);
      }
    }
    const near = this.movedTo.get(foldName(pathKey(target))) ?? [];
    return near.filter(({ source }) => source !== pathKey(except)).map((line) => fromKey(line.target));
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
      // Without a journal a second run copies more than it needs to, but the result is still correct.
    }
  }

  remove(): void {
    this.take();
    try {
      rmSync(this.path, { force: true });
    } catch {
      // A journal that cannot be removed was usually never written either. If a stale one does remain, it is
      // harmless, since its lines are checked against the files before they are used.
    }
  }

  private take(): unknown[] {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.unwrittenBytes = 0;
    return this.unwritten.splice(0);
  }
}
