import { fromKey } from '../base/byte-path';
import { Failure } from '../base/errors';
import type { Connection } from '../ssh/connection';
import { linesFrom } from './scripts';
import script from './waiting.sh?raw';

const SECONDS = 15;

export interface WaitingShell {
  id: string;
  /** In milliseconds since the epoch, by the server's clock. */
  startedAt: number;
  /** Some deck has it on screen. */
  isInUse: boolean;
  /** The program in the foreground, and its folder. */
  description: string;
}

const run = (connection: Connection, id: string): Promise<string[] | undefined> =>
  linesFrom(connection, { script, args: [Buffer.from(id)], seconds: SECONDS });

/** The account's persistent shells, oldest first. Undefined if the server did not say. */
export async function listShells(connection: Connection): Promise<WaitingShell[] | undefined> {
  const shells = (await run(connection, ''))?.flatMap((line): WaitingShell[] => {
    const [, id, created, clients, rest = ''] = line.match(/^([\da-f]{16}) (\d+) (\d+) (.*)$/s) ?? [];
    return id
      ? [
          {
            id,
            startedAt: 1000 * Number(created),
            isInUse: clients !== '0',
            description: fromKey(rest).toString(),
          },
        ]
      : [];
  });
  return shells?.sort((a, b) => a.startedAt - b.startedAt);
}

export async function endShell(connection: Connection, id: string): Promise<void> {
  if (!(await run(connection, id)))
    throw new Failure(`end the shell on ${connection.host.name}: the server did not do it`);
}
