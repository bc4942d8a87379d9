// What decides git's ignoring from outside a folder. Only a folder of this machine is looked into in this way.
import { execFile } from 'node:child_process';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { ignore } from '../../base/errors';
import type { Located } from '../file-system';
import { isMissing } from '../gate/look-up';
import { ancestorsOf } from '../tree';

const GIT_LIMITS = { timeout: 60_000, maxBuffer: 64 * 1024 * 1024 };

export interface Repository {
  /** The folder's path from the top of its repository, with a slash at its end. Empty at the top. */
  prefix: string;
  /** The weakest first, each with the prefix of the folder that it speaks for. */
  outerRules: { text: string; folder: string }[];
  /** Files that match a rule, but that git has been told to track. They are as `pathKey` gives them. */
  tracked: string[];
  ignoresCase: boolean;
}

export async function describeRepository(
  { fs, path }: Located,
  read: (file: Buffer) => Promise<string>,
): Promise<Repository> {
  const cwd = path.toString();
  // A repository's own config may name a program for git to run.
  const git = (...args: string[]): Promise<Buffer | undefined> =>
    promisify(execFile)('git', ['-c', 'core.fsmonitor=false', ...args], {
      cwd,
      encoding: 'buffer',
      ...GIT_LIMITS,
    }).then(({ stdout }) => stdout, ignore);
  const [places, tracked, global, ignoresCase] = fs.isRemote
    ? []
    : await Promise.all([
        git('rev-parse', '--show-toplevel', '--show-prefix', '--git-path', 'info/exclude'),
        git('ls-files', '-z', '--cached', '--ignored', '--exclude-standard'),
        git('config', '--path', 'core.excludesFile'),
        git('config', '--bool', 'core.ignoreCase'),
      ]);
  const [top, prefix = '', exclude = ''] = places?.toString().split('\n') ?? [];
  if (!top) return { prefix: '', outerRules: [], tracked: [], ignoresCase: false };
  const usualGlobal = join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'git/ignore');
  const above = prefix ? ['', ...ancestorsOf(prefix.slice(0, -1)).map((folder) => `${folder}/`)] : [];
  const files = [
    { file: resolve(top, global?.toString().trim() || usualGlobal), folder: '' },
    { file: resolve(await fs.realpath(path).then(String), exclude), folder: '' },
    ...above.map((folder) => ({ file: join(top, folder, '.gitignore'), folder })),
  ];
  const outerRules = await Promise.all(
    files.map(async ({ file, folder }) => ({
      folder,
      text: await read(Buffer.from(file)).catch((error: unknown) =>
        isMissing(error) ? '' : Promise.reject(error),
      ),
    })),
  );
  return {
    ...{ prefix, outerRules },
    tracked: tracked?.toString('latin1').split('\0').slice(0, -1) ?? [],
    ignoresCase: ignoresCase?.toString().trim() === 'true',
  };
}
