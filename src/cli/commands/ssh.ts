// `sshdeck ssh`, which behaves like ssh in its command line, streams and exit statuses.

import { abortable } from '../../base/async';
import { describeError, emptyOnError, ignore, reason, UsageError } from '../../base/errors';
import { printable } from '../../base/text';
import type { Endpoint } from '../../net/endpoint';
import { NO_STATUS } from '../../ssh/channels/channel';
import { parseForward } from '../../ssh/config/forwards';
import { type Host, otherValue } from '../../ssh/config/host';
import { SshConfig } from '../../ssh/config/load';
import { QUIET_LEVELS } from '../../ssh/config/options';
import { previewHost } from '../../ssh/config/resolve';
import type { Connection } from '../../ssh/connection';
import type { Destination } from '../../ssh/destination';
import type { SessionKind } from '../../ssh/environment';
import type { Pool } from '../../ssh/pool';
import type { SessionForwards } from '../../tunnels/session-forwards';
import {
  type CommandLine,
  configLinesOf,
  destinationOf,
  isOwnFlag,
  lastValue,
  routeFlagsOf,
  splitCommandLine,
  withoutOverruled,
} from '../ssh/command-line';
import { findSystemSsh, handOver, isForSsh3, optionForSystemSsh } from '../ssh/hand-over';
import { isSwitchedOn, planSession, runSession } from '../ssh/session';
import type { RouteFlags } from '../support/flags';
import { interruptible } from '../support/interrupt';
import { printError } from '../support/output';
import { joinStreams } from '../support/own-streams';
import { standardInput } from '../support/standard-streams';
import { poolFromFlags } from '../support/with-pool';

/**
 * A function that prints a message unless the host's LogLevel is quiet. It ends lines with CRLF on a
 * terminal, which may be in raw mode.
 */
function tellFor({ options }: Host): (text: string) => void {
  const ending = process.stderr.isTTY ? '\r\n' : '\n';
  return QUIET_LEVELS.includes(options.logLevel)
    ? ignore
    : (text) => process.stderr.write(printable(text) + ending);
}

function parseStdioTarget(text: string): Endpoint {
  try {
    const { listen } = parseForward(text, 'D');
    if ('path' in listen || listen.host !== '') return listen;
    throw new UsageError(`"${text}" is not host:port`);
  } catch (error) {
    throw new UsageError(`-W: ${reason(error)}`);
  }
}

function sessionKindOf({ flags, command }: CommandLine): SessionKind {
  const has = (...names: string[]): boolean => lastValue(flags, ...names) !== undefined;
  let type: SessionKind['type'] = 'shell';
  if (has('N', 'W')) type = 'none';
  else if (has('s')) type = 'subsystem';
  else if (command.length > 0) type = 'exec';
  return { type, command: command.join(' ') };
}

/**
 * Finds a config option that only the system's ssh supports. `Match exec` is not run, since it would then run
 * twice. Instead the config is checked with both of its outcomes.
 */
function findOptionForSystemSsh({ environment }: Pool, destination: Destination): string | undefined {
  // A config that cannot be read is reported on connecting.
  const hosts = emptyOnError(() => {
    const config = new SshConfig(environment);
    const host = previewHost(config, destination);
    return host.partial ? [host, previewHost(config, destination, true)] : [host];
  });
  return hosts.map(optionForSystemSsh).find(Boolean);
}

/**
 * Implements -W. As in ssh, it ends at the target's EOF, since the program that started us would otherwise
 * never see that EOF.
 */
async function forwardOwnStreams(connection: Connection, target: Endpoint): Promise<number> {
  const channel = await connection.dial(target);
  return (await joinStreams(channel, standardInput(), Promise.resolve({}))).code ?? 0;
}

async function startForwards(
  connection: Connection,
  pool: Pool,
  signal: AbortSignal,
): Promise<SessionForwards | undefined> {
  const { host } = connection;
  const { localForward, remoteForward, dynamicForward } = host.options;
  if (localForward.length + remoteForward.length + dynamicForward.length === 0) return undefined;
  const tell = tellFor(host);
  const { SessionForwards } = await import('../../tunnels/session-forwards');
  const forwards = new SessionForwards(connection, pool, signal, {
    onRefused(error) {
      if (isSwitchedOn(host, 'ExitOnForwardFailure')) throw error;
      if (host.options.logLevel !== 'silent') printError(error);
    },
    onFailure: (error) => tell(`sshdeck: ${describeError(error)}`),
    // Scripts parse this message, so it is worded exactly as in ssh.
    onAllocated: (port, target) => tell(`Allocated port ${port} for remote forward to ${target}`),
  });
  await forwards.start();
  return forwards;
}

async function useLogin(
  connection: Connection,
  line: CommandLine,
  pool: Pool,
  signal: AbortSignal,
): Promise<number> {
  const { host } = connection;
  const tell = tellFor(host);
  const plan = otherValue(host, 'SessionType') === 'none' ? undefined : planSession(host, line.command, tell);
  const forwards = await startForwards(connection, pool, signal);
  try {
    if (!plan) throw await abortable(connection.closed, signal);
    const describeForwards = (): string[] => forwards?.describe() ?? ['There are no forwards.'];
    const exit = await abortable(runSession(connection, plan, { describeForwards, tell }), signal);
    // Wait for open forwarded connections, since `ssh -L … host sleep 10` relies on them outlasting the
    // command.
    if (exit && forwards) await abortable(forwards.traffic.drained, signal);
    return exit?.code ?? NO_STATUS;
  } finally {
    await forwards?.close();
  }
}

async function run(line: CommandLine): Promise<number> {
  const route = routeFlagsOf(line.host === undefined ? line.flags : withoutOverruled(line));
  const foreign = line.flags.filter(({ name }) => !isOwnFlag(name)).map(({ name }) => `-${name}`);
  // git runs `-G` to test whether a program is ssh, so answer that even on a machine that has no ssh.
  const printsConfig = foreign.join() === '-G' && (!findSystemSsh() || isForSsh3(line));
  if (foreign[0] && !printsConfig) return handOver(line, foreign[0]);
  if (line.host === undefined) throw new UsageError('ssh takes a host; see "sshdeck ssh --help"');
  if (lastValue(line.flags, '--persist') !== undefined)
    throw new UsageError("--persist is for the deck's shells, so it goes with a host alone");
  if (/^ssh:\/\/[^/]*\/./i.test(line.host)) throw new UsageError('an ssh:// address of a host has no path');
  const destination = destinationOf(line);
  const stdioText = lastValue(line.flags, 'W');
  const stdioTarget = stdioText === undefined ? undefined : parseStdioTarget(stdioText);
  const flags: RouteFlags = { ...route, o: [...configLinesOf(line.flags), ...(route.o ?? [])] };
  if (printsConfig) return (await import('./config')).printConfig(destination, flags);

  // As under ssh, a session and its forwards outlast any outage, unless the config has a ServerAliveInterval.
  const pool = poolFromFlags(flags, {
    session: sessionKindOf(line),
    keepAliveSeconds: Number.POSITIVE_INFINITY,
  });
  const option = !isForSsh3(line) && findOptionForSystemSsh(pool, destination);
  if (option) return handOver(line, option);
  const work = (signal: AbortSignal): Promise<number> =>
    pool.use(
      destination,
      (connection) =>
        stdioTarget
          ? abortable(forwardOwnStreams(connection, stdioTarget), signal)
          : useLogin(connection, line, pool, signal),
      signal,
    );
  return interruptible(work).finally(() => pool.close());
}

/**
 * Every failure of sshdeck itself exits with 255, even wrong usage, since any other status is the remote
 * command's.
 */
export async function ssh(args: string[]): Promise<number> {
  let isQuiet = false;
  try {
    const line = splitCommandLine(args);
    isQuiet = line.flags.some(({ name, value }) => name === 'q' || /^loglevel[\s=]+quiet$/i.test(value));
    return await run(line);
  } catch (error) {
    if (!isQuiet || error instanceof UsageError) printError(error);
    return NO_STATUS;
  }
}
