// Where the user's own tmux runs in a shell, the folder that counts is that of its pane, and not of its client.
import { fromKey } from '../base/byte-path';
import type { Connection } from '../ssh/connection';
import { FIND_FOLDER, linesFrom } from './scripts';
import { escapedText, unescapeText } from './tmux-format';

const SECONDS = 3;
const LIST_CLIENTS = `PATH=$PATH:/usr/local/bin:/opt/homebrew/bin
tmux -u list-clients -F '#{client_tty} ${escapedText('pane_current_path')}'`;

/** Undefined unless a client of the account's default tmux server is on that terminal. */
export async function folderInTmux(connection: Connection, terminal: string): Promise<Buffer | undefined> {
  const lines = await linesFrom(connection, FIND_FOLDER, { script: LIST_CLIENTS, seconds: SECONDS });
  const line = lines?.find((each) => each.startsWith(`${terminal} /`));
  return line === undefined ? undefined : fromKey(unescapeText(line.slice(terminal.length + 1)));
}
