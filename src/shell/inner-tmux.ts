// When the user runs their own tmux inside a shell, the working directory that matters is that of the tmux
// pane, not of the tmux client.
import { fromKey } from '../base/byte-path';
import type { Connection } from '../ssh/connection';
import { FIND_FOLDER, linesFrom } from './scripts';
import { escapedText, unescapeText } from './tmux-format';

const SECONDS = 3;
const LIST_CLIENTS = `PATH=$PATH:/usr/local/bin:/opt/homebrew/bin
tmux -u list-clients -F '#{client_tty} ${escapedText('pane_current_path')}'`;

/**
 * The working directory of the tmux pane shown on `terminal`. Undefined unless a client of the account's
 * default tmux server is there.
 */
export async function folderInTmux(connection: Connection, terminal: string): Promise<Buffer | undefined> {
  const lines = await linesFrom(connection, FIND_FOLDER, { script: LIST_CLIENTS, seconds: SECONDS });
  const line = lines?.find((each) => each.startsWith(`${terminal} /`));
  return line === undefined ? undefined : fromKey(unescapeText(line.slice(terminal.length + 1)));
}
