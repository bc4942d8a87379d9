import { fromKey } from '../base/byte-path';
import { Failure } from '../base/errors';
import type { Connection } from '../ssh/connection';
import type { OwnCommand } from '../ssh/own-commands';
import { linesFrom } from './scripts';
import tmuxScript from './tmux.sh?raw';
import { escapedText, unescapeText } from './tmux-format';
import waitingScript from './waiting.sh?raw';

const SECONDS = 15;
/** A shell counts as in use if its last heartbeat is at most this old. A deck sends one every 5 seconds. */
const HEARD_SECONDS = 8;
const FORMAT = [
  '#{session_created} #{session_attached} #{@heard},#{T:@clock} #{session_name}',
  escapedText('pane_current_command'),
  escapedText('pane_current_path'),
].join(' ');

export interface WaitingShell {
  id: string;
  /** In milliseconds since the epoch, by the server's clock. */
  startedAt?: number;
  /**
   * `waiting`: no deck is attached. `in use`: a deck is attached and sending heartbeats. `attached`: a deck
   * is attached but silent, so its connection may be dead. `ended`: only the last screen is left.
   * `unreachable`: the shell may be running, but its tmux does not answer.
   */
  state: 'waiting' | 'in use' | 'attached' | 'ended' | 'unreachable';
  /** The program in the foreground, and its folder. */
  description: string;
}

const run = (connection: Connection, command: OwnCommand, id: string): Promise<string[] | undefined> =>
  linesFrom(connection, command, {
    script: tmuxScript + waitingScript,
    args: [Buffer.from(id), Buffer.from(FORMAT)],
    seconds: SECONDS,
  });

function parseShell(line: string): WaitingShell[] {
  const [, unreachable] = line.match(/^([\da-f]{16}) unreachable$/) ?? [];
  if (unreachable)
    return [{ id: unreachable, state: 'unreachable', description: 'its tmux does not answer' }];
  const [, id, created, clients, heard, now, name = '', rest = ''] =
    line.match(/^([\da-f]{16}) (\d+) (\d+) (\d*),(\d*) (\S+) (.*)$/s) ?? [];
  if (!id) return [];
  const isHeard = heard !== '' && Number(now) - Number(heard) <= HEARD_SECONDS;
  const free = name.startsWith('ended-') ? 'ended' : 'waiting';
  const held = isHeard ? 'in use' : 'attached';
  const description = fromKey(unescapeText(rest)).toString();
  return [{ id, startedAt: 1000 * Number(created), state: clients === '0' ? free : held, description }];
}

/** The account's persistent shells, oldest first. Undefined if the script failed or timed out. */
export async function listShells(
  connection: Connection,
  { isOptional }: Pick<OwnCommand, 'isOptional'>,
): Promise<WaitingShell[] | undefined> {
  const lines = await run(connection, { action: 'list the waiting shells', isOptional }, '');
  return lines?.flatMap(parseShell).sort((a, b) => (a.startedAt ?? 0) - (b.startedAt ?? 0));
}

export async function endShell(connection: Connection, id: string): Promise<void> {
  if (!(await run(connection, { action: 'end the shell' }, id)))
    throw new Failure(`end the shell on ${connection.host.name}: the server did not do it`);
}
