// Asks git for the ignore settings that come from outside a folder, and for its tracked files. Only for local
// folders.
import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { errorCode, ignore, reason } from '../../base/errors';
import { nativeText, treePath } from '../../system/local-paths';
import { pathsFor } from '../../system/paths';
import { findGit } from '../../system/programs';
import { FileError, isMissing, type Located, type Reader } from '../file-system';
import { ancestorsOf } from '../paths';

const GIT_LIMITS = { timeout: 60_000, maxBuffer: 64 * 1024 * 1024 };
/**
 * git's messages for "no repository here", which has no exit status of its own. The last two are from Apple's
 * stub for git.
 */
const NOTHING_TO_ASK = /^(not a git repository|xcode-select: |xcrun: error: invalid active developer path)/;

/**
 * Variables that are removed from git's environment. Inside a git hook they are set, and would make git
 * answer for another repository or work tree. They are those of `git rev-parse --local-env-vars`, except the
 * two that carry the user's `-c` settings, which git also keeps for a submodule.
 */
const REPOSITORY_VARIABLES = new Set([
  'GIT_ALTERNATE_OBJECT_DIRECTORIES',
  'GIT_COMMON_DIR',
  'GIT_CONFIG',
  'GIT_DIR',
  'GIT_GRAFT_FILE',
  'GIT_IMPLICIT_WORK_TREE',
  'GIT_INDEX_FILE',
  'GIT_INTERNAL_SUPER_PREFIX',
  'GIT_NO_REPLACE_OBJECTS',
  'GIT_OBJECT_DIRECTORY',
  'GIT_PREFIX',
  'GIT_REPLACE_REF_BASE',
  'GIT_SHALLOW_FILE',
  'GIT_WORK_TREE',
]);

export interface Repository {
  /** The folder's path from the top of its repository, with a slash at its end. Empty at the top. */
  prefix: string;
  /**
   * Ignore files from outside the folder, lowest priority first. `folder` is the prefix that each one's rules
   * are relative to.
   */
  outerRules: { text: string; folder: string }[];
  /** Files that git tracks, and that are synced whatever the rules say. In Latin-1, as from `pathKey`. */
  tracked: string[];
  ignoresCase: boolean;
  /** The files that this description depends on, for `repositoryStamp`. */
  origins: string[];
}

export const NO_REPOSITORY: Repository = {
  prefix: '',
  outerRules: [],
  tracked: [],
  ignoresCase: false,
  origins: [],
};

/**
 * Runs git, and returns its output. Undefined if there is no git, no repository, or no such setting. Any
 * other failure is thrown, since ignoring it could lose a rule and upload ignored files.
 */
async function askGit({ fs, path }: Located<Reader>, ...args: string[]): Promise<Buffer | undefined> {
  const git = findGit();
  if (!git) return undefined;
  const inherited = Object.entries(process.env).filter(([name]) => !REPOSITORY_VARIABLES.has(name));
  const env = { ...Object.fromEntries(inherited), LC_ALL: 'C' };
  const options = { cwd: nativeText(path), env, windowsHide: true, ...GIT_LIMITS };
  try {
    // Turn off fsmonitor, by which an untrusted repository's config could make git run a program.
    const all = ['-c', 'core.fsmonitor=false', ...args];
    return (await promisify(execFile)(git, all, { ...options, encoding: 'buffer' })).stdout;
  } catch (error) {
    const { code, stderr = '' } = error as { code?: unknown; stderr?: Buffer };
    const [said] = stderr
      .toString()
      .replace(/^fatal: /, '')
      .split('\n');
    const isAbsent = /^(ENOENT|ENOTDIR)$/.test(errorCode(error) ?? '') || NOTHING_TO_ASK.test(said ?? '');
    if (isAbsent || (args[0] === 'config' && code === 1)) return undefined;
    throw new FileError('ask git about', fs.describe(path), said || reason(error));
  }
}

/**
 * Asks git about the repository that holds this folder. Normally `tracked` lists only the tracked files that
 * the repository's own rules would ignore. With `isNested`, for a repository inside another, it lists them
 * all, since the outer repository's rules could ignore any of them.
 */
export async function describeRepository(
  at: Located<Reader>,
  read: (file: Buffer) => Promise<string>,
  isNested = false,
): Promise<Repository> {
  if (at.fs.isRemote) return NO_REPOSITORY;
  const wanted = ['info/exclude', 'index', 'config'].flatMap((name) => ['--git-path', name]);
  const places = await askGit(at, 'rev-parse', '--show-toplevel', '--show-prefix', ...wanted);
  const [top, prefix = '', ...own] = places?.toString().trimEnd().split('\n') ?? [];
  if (!top) return { ...NO_REPOSITORY, origins: [join(nativeText(at.path), '.git')] };
  const [tracked, global, ignoresCase, real] = await Promise.all([
    askGit(at, 'ls-files', '-z', '--cached', ...(isNested ? [] : ['--ignored', '--exclude-standard'])),
    askGit(at, 'config', '--path', 'core.excludesFile'),
    askGit(at, 'config', '--bool', 'core.ignoreCase'),
    at.fs.realpath(at.path),
  ]);
  const [exclude = '', ...others] = own.map((file) => resolve(nativeText(real), file));
  const home = process.env.HOME || pathsFor(process.env).home;
  const userFolder = join(process.env.XDG_CONFIG_HOME || join(home, '.config'), 'git');
  const above = prefix ? ['', ...ancestorsOf(prefix.slice(0, -1)).map((folder) => `${folder}/`)] : [];
  const files = [
    { file: resolve(top, global?.toString().trim() || join(userFolder, 'ignore')), folder: '' },
    { file: exclude, folder: '' },
    ...above.map((folder) => ({ file: join(top, folder, '.gitignore'), folder })),
  ];
  const outerRules = await Promise.all(
    files.map(async ({ file, folder }) => ({
      folder,
      text: await read(treePath(file)).catch((error: unknown) =>
        isMissing(error) ? '' : Promise.reject(error),
      ),
    })),
  );
  const settings = [join(userFolder, 'config'), join(home, '.gitconfig')];
  return {
    prefix,
    outerRules,
    tracked: tracked?.toString('latin1').split('\0').slice(0, -1) ?? [],
    ignoresCase: ignoresCase?.toString().trim() === 'true',
    origins: [...files.map(({ file }) => file), ...others, ...settings],
  };
}

/**
 * A string that changes whenever the repository's description might have. It is much cheaper than running
 * git.
 */
export async function repositoryStamp({ origins }: Repository): Promise<string> {
  // Many of these files do not exist, and a failed stat is just part of the stamp.
  const all = await Promise.all(origins.map((file) => stat(file).catch(ignore)));
  return all.map((stats) => stats && `${stats.ino} ${stats.size} ${stats.ctimeMs}`).join();
}
