// A shell, a command or a subsystem on the user's own terminal or pipes.

import { Transform } from 'node:stream';
import { deferred } from '../../base/async';
import { fromKey, pathKey } from '../../base/byte-path';
import { Failure } from '../../base/errors';
import { printable } from '../../base/text';
import type { Channel, ExitStatus } from '../../ssh/channels/channel';
import { type Host, otherValue } from '../../ssh/config/host';
import type { Connection } from '../../ssh/connection';
import { argumentBytes } from '../../system/argument-bytes';
import { suspendJob } from '../../system/console';
import { joinStreams, lendTerminal, ownTerminal } from '../support/own-streams';
import { standardInput } from '../support/standard-streams';
import { type EscapeCommand, Escapes, helpFor, parseEscapeCharacter } from './escapes';

export interface SessionPlan {
  command: string | Buffer | undefined;
  isSubsystem: boolean;
  readsInput: boolean;
  hasTerminal: boolean;
  escapeCharacter: string | undefined;
}

export interface SessionServices {
  describeForwards(): string[];
  /** Prints an informational message, unless the log level is quiet. */
  tell(text: string): void;
}

export const isSwitchedOn = (host: Host, keyword: string): boolean =>
  /^(yes|true)$/i.test(otherValue(host, keyword) ?? '');

export function planSession(host: Host, words: string[], tell: (text: string) => void): SessionPlan {
  const { remoteCommand, requestTTY } = host.options;
  // The words are joined for the remote shell to read, exactly as ssh does it.
  const typed = words.join(' ');
  if (typed && remoteCommand)
    throw new Failure('a command was given, and the config has a RemoteCommand too');
  // rsync puts file names in the command, and they need not be UTF-8.
  const bytes = (): Buffer => fromKey(words.map((word) => pathKey(argumentBytes(word))).join(' '));
  const command = typed.includes('\ufffd') ? bytes() : typed || remoteCommand;
  const isSubsystem = otherValue(host, 'SessionType') === 'subsystem';
  if (isSubsystem && !command) throw new Failure("-s takes a subsystem's name after the host");
  const readsInput = !isSwitchedOn(host, 'StdinNull');
  const wantsTerminal = requestTTY === 'yes' || (requestTTY === 'auto' && !command);
  const hasKeyboard = readsInput && process.stdin.isTTY === true;
  if (wantsTerminal && !hasKeyboard)
    tell('Pseudo-terminal will not be allocated because stdin is not a terminal.');
  return {
    command,
    isSubsystem,
    readsInput,
    hasTerminal: !isSubsystem && (requestTTY === 'force' || (wantsTerminal && hasKeyboard)),
    escapeCharacter: parseEscapeCharacter(otherValue(host, 'EscapeChar')),
  };
}

function open(connection: Connection, { command, isSubsystem, hasTerminal }: SessionPlan): Promise<Channel> {
  const terminal = hasTerminal ? ownTerminal() : undefined;
  if (!command) return connection.shell(terminal);
  return isSubsystem ? connection.subsystem(String(command), true) : connection.exec(command, terminal);
}

/** The terminal is in raw mode, so lines must end in CRLF. */
function show(lines: string[]): void {
  process.stderr.write(`\r\n${lines.map((line) => `${printable(line)}\r\n`).join('')}`);
}

/** Resolves to the exit status, or to undefined if the user disconnected with an escape. */
export async function runSession(
  connection: Connection,
  plan: SessionPlan,
  { describeForwards, tell }: SessionServices,
): Promise<ExitStatus | undefined> {
  const { readsInput, hasTerminal, escapeCharacter } = plan;
  const channel = await open(connection, plan);
  if (!hasTerminal) return joinStreams(channel, readsInput ? standardInput() : undefined);

  let restoreTerminal = lendTerminal(channel, readsInput);
  const disconnected = deferred<undefined>();
  const commands: Record<EscapeCommand, () => void> = {
    disconnect: () => disconnected.resolve(undefined),
    suspend() {
      restoreTerminal();
      suspendJob();
      restoreTerminal = lendTerminal(channel, readsInput);
    },
    list: () => show(describeForwards()),
    help: () => show(helpFor(escapeCharacter ?? '')),
    lacking: () => show([`sshdeck does not have that escape; ${escapeCharacter}? lists those that it has.`]),
  };
  const escapes = escapeCharacter && new Escapes(escapeCharacter, (command) => commands[command]());
  const keys = new Transform({
    transform: (typed: Buffer, _encoding, done) => done(null, escapes ? escapes.filter(typed) : typed),
  });
  const input = readsInput
    ? standardInput()
        .on('error', () => keys.end())
        .pipe(keys)
    : undefined;
  const exit = await Promise.race([joinStreams(channel, input), disconnected.promise]).finally(() =>
    restoreTerminal(),
  );
  tell(`Connection to ${connection.host.options.hostName} closed.`);
  return exit;
}
