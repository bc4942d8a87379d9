// What git ignores in a source folder. Paths are from the top of the sync, as `pathKey` gives them.
import ignoreRules, { type Ignore } from 'ignore';
import { fromKey, joinPath, pathKey } from '../../base/byte-path';
import { joined } from '../../net/frames';
import { decodeText } from '../../storage/text-file';
import { withFile } from '../copy/compare';
import { readFully } from '../copy/pump';
import { childOf, type Entry, FileError, type Located } from '../file-system';
import { ancestorsOf } from '../tree';
import { describeRepository, type Repository } from './repository';

const MAX_FILE_BYTES = 1024 * 1024;
export const IGNORE_FILE = '.gitignore';

const escapeGlob = (path: string): string => path.replace(/[\\*?[\]]/g, '\\$&');

/** The rules of a file in that folder, as they would be written at the top. The folder ends with a slash, or is empty. */
function rebase(text: string, folder: string): string[] {
  return text.split(/\r?\n/).flatMap((line) => {
    const [, negation, pattern = ''] = line.match(/^(!?)(.*?)(?<!\\) *$/s) ?? [];
    if (line.startsWith('#') || /^\/?$/.test(pattern)) return [];
    const isAnchored = pattern.slice(0, -1).includes('/');
    return `${negation}/${escapeGlob(folder)}${isAnchored ? pattern.replace(/^\//, '') : `**/${pattern}`}`;
  });
}

async function readRules({ fs, path }: Located): Promise<string> {
  const bytes = joined(await withFile({ fs, path }, (file) => readFully(file, 0, MAX_FILE_BYTES + 1)));
  try {
    if (bytes.length > MAX_FILE_BYTES) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
    return decodeText(bytes).text;
  } catch (error) {
    throw new FileError('read', fs.describe(path), error);
  }
}

export class GitIgnore {
  /** Globs for the folders that the rules at the top leave out, or for most of them. */
  readonly unwanted = ['.git', '*/.git'];
  /** By folder: its own rules, behind those of the folders above it. */
  private readonly rules = new Map<string, Ignore>();
  private readonly outer: Ignore;
  private readonly tracked: Set<string>;

  private constructor(
    private readonly source: Located,
    private readonly repository: Repository,
  ) {
    const { prefix, outerRules, tracked } = repository;
    // The folder that the user named is wanted, whatever is said of it.
    const named = ancestorsOf(prefix).map((folder) => `!/${escapeGlob(folder)}/`);
    this.outer = this.newRules().add([
      ...outerRules.flatMap(({ text, folder }) => rebase(text, folder)),
      ...named,
    ]);
    this.tracked = new Set(tracked.flatMap((path) => [...ancestorsOf(path), path]));
  }

  static async of(source: Located): Promise<GitIgnore> {
    return new GitIgnore(
      source,
      await describeRepository(source, (path) => readRules({ fs: source.fs, path })),
    );
  }

  /** To be called with each source folder's entries, before any of them is asked about. */
  async enter(folder: string, entries: Entry[]): Promise<void> {
    if (!entries.some(({ name, kind }) => kind === 'file' && pathKey(name) === IGNORE_FILE)) return;
    const { fs, path } = childOf(this.source, folder);
    const text = await readRules({ fs, path: joinPath(path, IGNORE_FILE) });
    const own = rebase(text, `${this.repository.prefix}${folder && `${fromKey(folder)}/`}`);
    this.rules.set(
      folder,
      this.newRules()
        .add(folder ? this.rulesFor(folder) : this.outer)
        .add(own),
    );
    if (folder === '')
      for (const [, name] of text.matchAll(/^\/?([\w.-]+)\/?\s*$/gm))
        this.unwanted.push(`${name}`, `*/${name}`);
  }

  isIgnored(relative: string, isFolder: boolean): boolean {
    if (/(^|\/)\.git$/.test(relative)) return true;
    if (this.tracked.has(relative)) return false;
    return this.rulesFor(relative).ignores(
      `${this.repository.prefix}${fromKey(relative)}${isFolder ? '/' : ''}`,
    );
  }

  private newRules(): Ignore {
    return ignoreRules({ ignorecase: this.repository.ignoresCase, allowRelativePaths: true });
  }

  private rulesFor(relative: string): Ignore {
    const nearest = ['', ...ancestorsOf(relative)].findLast((folder) => this.rules.has(folder));
    return (nearest !== undefined && this.rules.get(nearest)) || this.outer;
  }
}
