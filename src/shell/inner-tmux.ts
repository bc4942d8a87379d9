// Where the user's own tmux runs in a shell, the folder that counts is that of its pane, and not of its client.
import { fromKey } from '../base/byte-path';
import { Helpers } from '../files/helpers/helpers';
import type { Connection } from '../ssh/connection';

const SECONDS = 3;
const LIST_CLIENTS = `PATH=$PATH:/usr/local/bin:/opt/homebrew/bin
tmux -u list-clients -F '#{client_tty} #{pane_current_path}'`;

/** Undefined unless a client of the account's default tmux server is on that terminal. */
export async function folderInTmux(connection: Connection, terminal: string): Promise<Buffer | undefined> {
  const helpers = new Helpers(() => connection.execHelper('sh', 'fail'));
  const lines = await helpers.run({ script: LIST_CLIENTS, args: () => [], seconds: SECONDS });
  const line = lines?.find((each) => each.startsWith(`${terminal} /`));
  return line === undefined ? undefined : fromKey(line.slice(terminal.length + 1));
}
