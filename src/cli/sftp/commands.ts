import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fromKey } from '../../base/byte-path';
import { Failure, reason, UsageError } from '../../base/errors';
import { formatTable } from '../../base/format';
import { type Attributes, FileError } from '../../files/file-system';
import { nativeText, withSlashes } from '../../system/local-paths';
import { LIST_COMMAND, shellCommand } from '../../system/shell';
import { say } from '../support/output';
import { diskFree, list } from './listing';
import type { SftpShell } from './session';
import { copyRemotely, get, put } from './transfers';
import { splitWords, takeFlags, unescapeWord } from './words';

type Words = [first: string, second: string];

interface SftpCommand {
  /** Such as `[-h] mode path`. The allowed flags and the number of required operands are parsed from this. */
  usage: string;
  about: string;
  /** Resolves to `quit` to end the session. Optional operands may be missing from `words`. */
  run(shell: SftpShell, words: Words, flags: string): unknown;
}

function number(text: string, radix: 8 | 10): number {
  if (!(radix === 8 ? /^[0-7]{1,10}$/ : /^\d{1,10}$/).test(text) || Number.parseInt(text, radix) >= 2 ** 32) {
    throw new UsageError(`"${text}" is not ${radix === 8 ? 'an octal' : 'a'} number`);
  }
  return Number.parseInt(text, radix);
}

/**
 * Implements chmod, chown and chgrp. SFTP sets owner and group together, so chown and chgrp first look up the
 * other one.
 */
function changing(field: 'mode' | 'uid' | 'gid', word: string): SftpCommand['run'] {
  return async (shell, [value, pattern], flags) => {
    const { remote } = shell;
    const changed = { [field]: number(value, field === 'mode' ? 8 : 10) };
    for (const path of await shell.remoteMatches(pattern)) {
      const { uid, gid }: Attributes = field === 'mode' ? {} : await remote[flags ? 'lstat' : 'stat'](path);
      if (field !== 'mode' && uid === undefined)
        throw new FileError('change', remote.describe(path), 'the server does not say who owns it');
      shell.mention(`Changing ${word} on `, path);
      await remote.call('change', path, (client) =>
        client.setstat(flags ? 'lsetstat' : 'setstat', path, { uid, gid, ...changed }),
      );
    }
  };
}

async function changeFolder(shell: SftpShell, [word]: Words): Promise<void> {
  const path = await shell.remote.realpath(word ? shell.remotePath(word) : shell.startFolder);
  if (String(path) !== '/' && (await shell.remote.stat(path)).kind !== 'folder')
    throw new FileError('enter', shell.remote.describe(path), 'it is not a folder');
  shell.folder = path;
}

async function changeLocalFolder(shell: SftpShell, [word = '~']: Words): Promise<void> {
  const path = await shell.localPath(word);
  try {
    process.chdir(nativeText(path));
  } catch (error) {
    throw new FileError('enter', nativeText(path), reason(error));
  }
}

async function remove(shell: SftpShell, [pattern]: Words): Promise<void> {
  for (const path of await shell.remoteMatches(pattern)) {
    shell.mention('Removing ', path);
    await shell.remote.call('delete', path, (client) => client.remove('remove', path));
  }
}

function rename(shell: SftpShell, [from, to]: Words, flags: string): Promise<void> {
  const oldPath = shell.remotePath(from);
  const newPath = shell.remotePath(to);
  return shell.remote.call('rename', oldPath, (client) =>
    client[!flags && client.supports('posix-rename@openssh.com') ? 'posixRename' : 'rename'](
      oldPath,
      newPath,
    ),
  );
}

const symlink: SftpCommand['run'] = (shell, [from, to]) =>
  shell.remote.link('symbolic', fromKey(unescapeWord(from)), shell.remotePath(to));

function printHelp(shell: SftpShell): void {
  const rows = Object.entries(COMMANDS).map(([name, { usage, about }]) => [`${name} ${usage}`, about]);
  const extras = [
    ['lls [flags] [path]', 'List a local folder'],
    ['![command]', 'Run a command, or a shell, on this machine'],
  ];
  for (const line of ['Available commands:', ...formatTable([...rows, ...extras])]) shell.print(line);
}

const command = (usage: string, about: string, run: SftpCommand['run']): SftpCommand => ({
  usage,
  about,
  run,
});

const COMMANDS: Record<string, SftpCommand> = {
  cd: command('[path]', 'Change the remote folder', changeFolder),
  chgrp: command('[-h] group path', 'Set the group, by number', changing('gid', 'group')),
  chmod: command('[-h] mode path', 'Set the permissions', changing('mode', 'mode')),
  chown: command('[-h] owner path', 'Set the owner, by number', changing('uid', 'owner')),
  copy: command('path new-path', 'Copy a file on the server; so does cp', (shell, [from, to]) =>
    copyRemotely(shell, shell.remotePath(from), shell.remotePath(to)),
  ),
  df: command('[-hi] [path]', 'Show free space, or inodes', (shell, [path = ''], flags) =>
    diskFree(shell, flags, shell.remotePath(path)),
  ),
  get: command('[-afpPrR] path [local-path]', 'Download', (shell, [from, to], flags) =>
    get(shell, flags, from, to),
  ),
  help: command('', 'Show this list', printHelp),
  lcd: command('[local-path]', 'Change the local folder', changeLocalFolder),
  lmkdir: command('local-path', 'Make a local folder', async (shell, [path]) =>
    shell.local.makeFolder(await shell.localPath(path)),
  ),
  ln: command('[-s] path new-path', 'Make a hard link, or a symbolic one', (shell, words, flags) =>
    flags
      ? symlink(shell, words, '')
      : shell.remote.link('hard', shell.remotePath(words[0]), shell.remotePath(words[1])),
  ),
  lpwd: command('', 'Show the local folder', (shell) =>
    shell.print('Local working directory: ', Buffer.from(process.cwd())),
  ),
  ls: command('[-1afhlnrSt] [path]', 'List a remote folder', (shell, [pattern], flags) =>
    list(shell, flags, pattern),
  ),
  lumask: command('umask', 'Set the local umask', (shell, [mask]) => {
    process.umask(number(mask, 8) & 0o777);
    shell.print(`Local umask: ${number(mask, 8).toString(8).padStart(3, '0')}`);
  }),
  mkdir: command('path', 'Make a remote folder', (shell, [path]) =>
    shell.remote.makeFolder(shell.remotePath(path), 0o777),
  ),
  progress: command('', 'Turn the progress bar on or off', (shell) => {
    shell.settings.showProgress = !shell.settings.showProgress;
    shell.print(`Progress meter ${shell.settings.showProgress ? 'enabled' : 'disabled'}`);
  }),
  put: command('[-afpPrR] local-path [path]', 'Upload', (shell, [from, to], flags) =>
    put(shell, flags, from, to),
  ),
  pwd: command('', 'Show the remote folder', (shell) =>
    shell.print('Remote working directory: ', shell.folder),
  ),
  quit: command('', 'Leave; so do bye and exit', () => 'quit'),
  reget: command('[-afpPrR] path [local-path]', 'Continue a download', (shell, [from, to], flags) =>
    get(shell, `${flags}a`, from, to),
  ),
  rename: command('[-l] path new-path', 'Rename on the server', rename),
  reput: command('[-afpPrR] local-path [path]', 'Continue an upload', (shell, [from, to], flags) =>
    put(shell, `${flags}a`, from, to),
  ),
  rm: command('path', 'Delete remote files', remove),
  rmdir: command('path', 'Delete an empty remote folder', (shell, [path]) =>
    shell.remote.call('delete', shell.remotePath(path), (client) =>
      client.remove('rmdir', shell.remotePath(path)),
    ),
  ),
  symlink: command('path new-path', 'Make a symbolic link', symlink),
  version: command('', 'Show the version of SFTP', (shell) =>
    shell.remote.call('ask', shell.folder, async ({ session }) =>
      shell.print(`SFTP protocol version ${session.version}`),
    ),
  ),
};

const ALIASES = new Map(
  Object.entries({
    '?': 'help',
    bye: 'quit',
    exit: 'quit',
    chdir: 'cd',
    lchdir: 'lcd',
    cp: 'copy',
    dir: 'ls',
    mget: 'get',
    mput: 'put',
  }),
);

export const COMMAND_NAMES = [...Object.keys(COMMANDS), ...ALIASES.keys(), 'lls'].sort();

export function commandNamed(typed: string): SftpCommand | undefined {
  const name = ALIASES.get(typed.toLowerCase()) ?? typed.toLowerCase();
  return Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
}

export const operandsOf = ({ usage }: SftpCommand): string[] =>
  usage.split(' ').filter((word) => word && !word.startsWith('[-'));

/**
 * Runs a `!` command in the user's local shell. As in sftp, a failure is reported but does not stop a batch.
 */
async function runLocally(line: string): Promise<void> {
  const text = line.trim() && fromKey(line).toString();
  const child = spawn(...shellCommand(text, { stdio: 'inherit' }, process.env.SHELL));
  const [status] = await once(child, 'exit');
  if (status !== 0) say(`the shell exited with status ${status}`);
}

/**
 * Runs one line, whose `-` and `@` prefixes have been removed. Resolves to `quit` if the session is to end.
 */
export async function runCommand(shell: SftpShell, line: string): Promise<unknown> {
  if (line.startsWith('!')) return runLocally(line.slice(1));
  // On Windows, as in its own sftp, a backslash is a path separator and not an escape.
  const [name, ...words] = splitWords(withSlashes(line)).words;
  if (name === undefined) return undefined;
  if (name.toLowerCase() === 'lls') return runLocally(`${LIST_COMMAND}${line.slice(name.length)}`);
  const found = commandNamed(name);
  if (!found) throw new Failure(`"${fromKey(name)}" is not a command; "help" lists them`);
  const flags = takeFlags(name, words, found.usage.match(/\[-(\w+)\]/)?.[1] ?? '');
  if (words.length < operandsOf(found).filter((word) => !word.startsWith('[')).length)
    throw new UsageError(`usage: ${name} ${found.usage}`);
  return found.run(shell, words as Words, flags);
}
