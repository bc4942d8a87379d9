// Applies git's ignore rules to a source folder. Paths are relative to the top of the sync, in Latin-1 as
// from `pathKey`.
import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import ignoreRules, { type Ignore } from 'ignore';
import { fromKey } from '../../base/byte-path';
import { joined } from '../../net/frames';
import { decodeText } from '../../storage/text-file';
import { childOf, FileError, type Located, type Reader, type Stats } from '../file-system';
import { withFile } from '../look/compare';
import { lookUp } from '../look/look';
import { ancestorsOf } from '../paths';
import { readFully } from '../pump';
import { IGNORE_FILE } from './excludes';
import { describeRepository, NO_REPOSITORY, type Repository, repositoryStamp } from './repository';

const MAX_FILE_BYTES = 1024 * 1024;
/** The most rules in one ignore file. It is limited because every path is tested against every rule. */
const MAX_RULES = 10_000;

const escapeGlob = (path: string): string => path.replace(/[\\*?[\]]/g, '\\$&');

/**
 * Rewrites the rules of a .gitignore in `folder` to be relative to the top. `folder` ends with a slash, or is
 * empty.
 */
function rebase(text: string, folder: string): string[] {
  return text.split(/\r?\n/).flatMap((line) => {
    const [, negation, pattern = ''] = line.match(/^(!?)(.*?)(?<!\\) *$/s) ?? [];
    if (line.startsWith('#') || /^\/?$/.test(pattern)) return [];
    const isAnchored = pattern.slice(0, -1).includes('/');
    return `${negation}/${escapeGlob(folder)}${isAnchored ? pattern.replace(/^\//, '') : `**/${pattern}`}`;
  });
}

async function readRules({ fs, path }: Located<Reader>): Promise<string> {
  const bytes = joined(await withFile({ fs, path }, (file) => readFully(file, 0, MAX_FILE_BYTES + 1)));
  try {
    if (bytes.length > MAX_FILE_BYTES) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
    const { text } = decodeText(bytes);
    // Refuse a file whose lines end in CR alone. git would read it as one line, and so apply none of its
    // rules.
    if (!text.includes('\n') && /\r[^\r]/.test(text))
      throw new Error('its lines end in CR alone; save it with LF');
    if ((text.match(/^[^#\s]/gm)?.length ?? 0) > MAX_RULES) throw new Error(`it has over ${MAX_RULES} rules`);
    return text;
  } catch (error) {
    throw new FileError('read', fs.describe(path), error);
  }
}

const describe = (at: Located<Reader>, isNested: boolean): Promise<Repository> =>
  describeRepository(at, (path) => readRules({ fs: at.fs, path }), isNested);

export class GitIgnore {
  /**
   * Names of folders that a helper need not list ahead: `.git`, and the plain names in the top .gitignore.
   */
  readonly unwanted = ['.git'];
  /** By folder: the rules that apply in it, which are those inherited from above followed by its own. */
  private readonly rules = new Map<string, Ignore>();
  /** By folder: the text of its .gitignore. */
  private readonly texts = new Map<string, string>();
  /** By folder: the source's own repository, and those within it. */
  private readonly repositories = new Map<string, { repository: Repository; stamp?: string }>();
  /**
   * Folders whose rules a subfolder has already inherited. If one of them gains rules later, this object is
   * outdated.
   */
  private readonly inheritedFrom = new Set<string>();
  private readonly tracked = new Set<string>();
  private readonly outer: Ignore;
  private isOutdated = false;

  /** With no repository given, only .gitignore files count. */
  constructor(
    private readonly source: Located<Reader>,
    private readonly repository = NO_REPOSITORY,
    private readonly asksGit = false,
  ) {
    const { prefix, outerRules } = repository;
    // The folder that the user named is synced even if the rules above it ignore it.
    const named = ancestorsOf(prefix).map((folder) => `!/${escapeGlob(folder)}/`);
    this.outer = this.newRules().add([
      ...outerRules.flatMap(({ text, folder }) => rebase(text, folder)),
      ...named,
    ]);
    this.noteRepository('', repository);
  }

  static async of(source: Located<Reader>): Promise<GitIgnore> {
    return new GitIgnore(source, await describe(source, false), !source.fs.isRemote);
  }

  /** A string that is equal for two instances that have read the same rules. */
  get fingerprint(): string {
    const repositories = [...this.repositories].map(([folder, { repository }]) => [folder, repository]);
    return JSON.stringify([[...this.texts].sort(), repositories.sort()]);
  }

  /**
   * Reads a folder's rules. Call it for each source folder before `isIgnored` is asked about its entries.
   * Rules that were read earlier are never replaced; a change only marks this object as outdated.
   */
  async enter(folder: string, entries: Map<string, Stats>): Promise<void> {
    const at = childOf(this.source, folder);
    const text = entries.get(IGNORE_FILE)?.kind === 'file' ? await readRules(childOf(at, IGNORE_FILE)) : '';
    if (this.rules.has(folder)) {
      this.isOutdated ||= text !== (this.texts.get(folder) ?? '');
      return;
    }
    const nested =
      this.asksGit && folder !== '' && entries.has('.git') ? await describe(at, true) : undefined;
    if (text === '' && !nested) return;
    this.isOutdated ||= this.inheritedFrom.has(folder);
    if (folder !== '') for (const above of ['', ...ancestorsOf(folder)]) this.inheritedFrom.add(above);
    if (nested) this.noteRepository(folder, nested);
    const base = `${this.repository.prefix}${folder && `${fromKey(folder)}/`}`;
    const own = [...(nested?.outerRules ?? []), { text }].flatMap((each) => rebase(each.text, base));
    this.texts.set(folder, text);
    this.rules.set(
      folder,
      this.newRules()
        .add(folder ? this.rulesFor(folder) : this.outer)
        .add(own),
    );
    if (folder === '')
      for (const [, name] of text.matchAll(/^\/?([\w.-]+)\/?\s*$/gm)) this.unwanted.push(`${name}`);
  }

  /** Whether the rules that were read still match those on disk, for these paths. */
  async isCurrent(paths: string[]): Promise<boolean> {
    for (const folder of new Set(paths.flatMap((path) => ['', ...ancestorsOf(path)]))) {
      const file = childOf(childOf(this.source, folder), IGNORE_FILE);
      const text = (await lookUp(file.fs, file.path))?.kind === 'file' ? await readRules(file) : '';
      this.isOutdated ||= text !== (this.texts.get(folder) ?? '');
    }
    for (const [folder, known] of this.repositories) {
      const stamp = await repositoryStamp(known.repository);
      if (stamp === known.stamp) continue;
      const now = await describe(childOf(this.source, folder), folder !== '');
      this.isOutdated ||= !isDeepStrictEqual(now, known.repository);
      known.stamp = stamp;
    }
    return !this.isOutdated;
  }

  isIgnored(relative: string, isFolder: boolean): boolean {
    if (/(^|\/)\.git$/.test(relative)) return true;
    if (this.tracked.has(relative)) return false;
    return this.rulesFor(relative).ignores(
      `${this.repository.prefix}${fromKey(relative)}${isFolder ? '/' : ''}`,
    );
  }

  private noteRepository(folder: string, repository: Repository): void {
    this.repositories.set(folder, { repository });
    for (const path of repository.tracked.map((inner) => posix.join(folder, inner)))
      for (const each of [...ancestorsOf(path), path]) this.tracked.add(each);
  }

  private newRules(): Ignore {
    return ignoreRules({ ignorecase: this.repository.ignoresCase, allowRelativePaths: true });
  }

  private rulesFor(relative: string): Ignore {
    const nearest = ['', ...ancestorsOf(relative)].findLast((folder) => this.rules.has(folder));
    return (nearest !== undefined && this.rules.get(nearest)) || this.outer;
  }
}
