import { Canceller } from '../../base/async';
import { fromKey, pathKey } from '../../base/byte-path';
import { Failure, LinkError, UsageError } from '../../base/errors';
import { printable } from '../../base/text';
import { unlessRefused } from '../../files/file-system';
import { LocalFileSystem } from '../../files/local/local';
import { filesOver } from '../../files/remote/over-ssh';
import type { RemoteFileSystem } from '../../files/remote/remote';
import { splitArguments } from '../../ssh/config/syntax';
import { type Destination, lacksSsh3File, parseDestination, parseRemoteTarget } from '../../ssh/destination';
import { loadPreferences, settingsFor } from '../../storage/preferences';
import { pathArgument, pathsFor } from '../../system/paths';
import { runCommand } from '../sftp/commands';
import { batchLines, pipedLines, promptedLines } from '../sftp/input';
import { type SftpSettings, SftpShell } from '../sftp/session';
import { AlreadyReported, get } from '../sftp/transfers';
import { filesOverProgram } from '../sftp/transport';
import { escapeWord, parseLine } from '../sftp/words';
import type { RouteFlags } from '../support/flags';
import { printError, say } from '../support/output';
import { limitOf } from '../support/run-job';
import { poolFromFlags } from '../support/with-pool';

/** The exit status of sftp(1) when it cannot connect. */
const NO_CONNECTION = 255;

type SftpFlags = RouteFlags &
  Partial<Record<'4' | '6' | 'A' | 'a' | 'C' | 'f' | 'N' | 'p' | 'q' | 'r', boolean>> &
  Partial<Record<'B' | 'b' | 'c' | 'D' | 'l' | 'R' | 'S' | 's', string>> & { X?: string[] };

function count(text = '0'): number {
  const [, digits, unit = ''] = text.match(/^(\d{1,9})([km]?)$/i) ?? [];
  if (!digits) throw new UsageError(`"${text}" is not a number`);
  return Number(digits) * 1024 ** ['', 'k', 'm'].indexOf(unit.toLowerCase());
}

function settingsFrom(flags: SftpFlags): SftpSettings {
  const extra = new Map(flags.X?.map((option) => option.split('=', 2) as [string, string]));
  const unknown = [...extra.keys()].find((name) => name !== 'buffer' && name !== 'nrequests');
  if (unknown) throw new UsageError(`-X takes buffer=… or nrequests=…, and not "${unknown}"`);
  const isQuiet = Boolean(flags.q || flags.b);
  return {
    quiet: isQuiet && !(flags.b && flags.N),
    showProgress: !isQuiet,
    transferFlags: (['a', 'f', 'p', 'r'] as const).filter((flag) => flags[flag]).join(''),
    bytesPerSecond: limitOf({ limit: flags.l }),
    requestSize: count(extra.get('buffer') ?? flags.B),
    requests: count(extra.get('nrequests') ?? flags.R),
  };
}

function filesFor(destination: Destination | undefined, flags: SftpFlags): RemoteFileSystem {
  if (flags.D) return filesOverProgram('server', splitArguments(flags.D));
  if (!destination) throw new UsageError('sftp takes a destination');
  const implied = {
    'AddressFamily inet': flags[4],
    'AddressFamily inet6': flags[6],
    'ForwardAgent yes': flags.A,
    'Compression yes': flags.C,
    'BatchMode yes': flags.b,
    [`Ciphers ${flags.c}`]: flags.c,
  };
  const o = [...(flags.o ?? []), ...Object.keys(implied).filter((option) => implied[option])];
  const { s: subsystem = 'sftp' } = flags;
  const pool = poolFromFlags({ ...flags, o, quiet: flags.q });
  if (!flags.S) {
    const link = pool.hold(destination);
    const settings = settingsFor(loadPreferences(pool.environment.paths), link.name, destination.host);
    return filesOver(link, { ...settings, subsystem, mayForwardAgent: flags.A, needsSftp: true });
  }
  const { configFile, options } = pool.environment;
  const { host, user, port } = destination;
  const route = [
    ...(configFile ? ['-F', configFile] : []),
    ...(user ? ['-l', user] : []),
    ...(port ? [`-oPort ${port}`] : []),
  ];
  const limits = [
    'ForwardX11 no',
    'PermitLocalCommand no',
    'ClearAllForwardings yes',
    ...options,
    'ForwardAgent no',
  ].map((option) => `-o${option}`);
  return filesOverProgram(host, [
    flags.S,
    ...limits,
    ...route,
    ...(subsystem.includes('/') ? [] : ['-s']),
    '--',
    host,
    subsystem,
  ]);
}

/** Runs one command, and prints its error if it fails. At a prompt, Ctrl-C stops only that command. */
async function attempt(
  shell: SftpShell,
  isPrompt: boolean,
  work: () => Promise<unknown>,
): Promise<'done' | 'failed' | 'quit'> {
  const canceller = new Canceller();
  const interrupt = (): void => canceller.abort();
  shell.signal = canceller.signal;
  if (isPrompt) process.once('SIGINT', interrupt);
  try {
    return (await work()) === 'quit' ? 'quit' : 'done';
  } catch (error) {
    if (!(error instanceof Failure) || (error instanceof LinkError && !isPrompt)) throw error;
    if (!(error instanceof AlreadyReported)) printError(error);
    return 'failed';
  } finally {
    process.off('SIGINT', interrupt);
  }
}

async function runLines(shell: SftpShell, flags: SftpFlags, batch: string[] | undefined): Promise<number> {
  const isPrompt = !flags.b && process.stdin.isTTY;
  for await (const raw of batch ?? (isPrompt ? promptedLines(shell) : pipedLines())) {
    // As in sftp, the echo of a CRLF line keeps its CR.
    const ending = raw.endsWith('\r') ? '\r' : '';
    const line = ending ? raw.slice(0, -1) : raw;
    const { mayFail, isSilent, command } = parseLine(line);
    if (!isPrompt && !isSilent)
      shell.print(
        'sftp> ',
        line
          .split('\t')
          .map((part) => printable(fromKey(part)))
          .join('\t'),
        ending,
      );
    const outcome = await attempt(shell, isPrompt, () => runCommand(shell, command));
    if (outcome === 'quit') break;
    if (outcome === 'failed' && flags.b && !mayFail) return 1;
  }
  return 0;
}

export async function sftp(
  target: string | undefined,
  localPath: string | undefined,
  flags: SftpFlags,
): Promise<number> {
  const settings = settingsFrom(flags);
  const batch = flags.b && flags.b !== '-' ? batchLines(pathArgument(flags.b)) : undefined;
  const { destination, path = '' } =
    target === undefined
      ? {}
      : ((lacksSsh3File(target) ? undefined : parseRemoteTarget(target)) ?? {
          destination: parseDestination(target),
        });
  const remote = filesFor(destination, flags);
  try {
    await remote.connect();
  } catch (error) {
    printError(error);
    return NO_CONNECTION;
  }
  if (!settings.quiet) say(flags.D ? `Attached to ${flags.D}.` : `Connected to ${remote.label}.`);
  const shell = new SftpShell(
    remote,
    new LocalFileSystem(pathsFor(process.env).home, { mayBlock: true }),
    await remote.resolve(''),
    settings,
  );
  try {
    const word = pathKey(Buffer.from(path));
    if (
      word &&
      localPath === undefined &&
      (await remote.stat(shell.remotePath(word)).catch(unlessRefused))?.kind === 'folder'
    ) {
      shell.mention('Changing to: ', shell.remotePath(word));
      await runCommand(shell, `cd -- ${escapeWord(word)}`);
    } else if (word) {
      const outcome = await attempt(shell, false, () =>
        get(shell, '', word, localPath && pathKey(Buffer.from(localPath))),
      );
      return outcome === 'done' ? 0 : 1;
    }
    return await runLines(shell, flags, batch);
  } catch (error) {
    if (!(error instanceof LinkError)) throw error;
    printError(error);
    return NO_CONNECTION;
  } finally {
    remote.close();
  }
}
