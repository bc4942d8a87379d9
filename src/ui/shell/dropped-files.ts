// Offers to upload a file that is dropped on the terminal, which arrives as a pasted path.

import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { emptyOnError } from '../../base/errors';
import { printable, shellQuote } from '../../base/text';
import { splitArguments } from '../../ssh/config/syntax';
import { isOnThisMachine } from '../../system/local-paths';
import type { ShellServices } from './services';
import type { ShellSession } from './session';
import type { Workspace } from './workspace';

const MAX_DROP_BYTES = 64 * 1024;
const MAX_FILES = 100;

export interface Drop {
  paths: string[];
  /** What was pasted. */
  bytes: Buffer;
}

/**
 * A drop that is waiting for the user to confirm the upload. It goes to exactly the folder that the offer
 * shows.
 */
export interface UploadOffer extends Drop {
  session: ShellSession;
  findFolder: Promise<Buffer | undefined>;
  /** The target folder for display, once it is known. */
  shownFolder?: string;
}

const isFile = (path: string): boolean =>
  isOnThisMachine(path) &&
  !/[\0-\x1f\x7f]/.test(path) &&
  emptyOnError(() => [statSync(path).isFile()])[0] === true;

/**
 * Recognises a paste that consists of paths of local files. Terminals write them bare, quoted, with backslash
 * escapes, or as file: URLs.
 */
export function dropIn(bytes: Buffer): Drop | undefined {
  const text = bytes.length <= MAX_DROP_BYTES ? bytes.toString().trim() : '';
  if (!/^['"]?(\/|file:|[a-z]:\\)/i.test(text)) return undefined;
  const lines = text.split(/[\r\n]+/);
  const quoted = (line: string): string =>
    line.replace(/'[^']*'|"[^"]*"|\\(.)/g, (whole, escaped) =>
      escaped === undefined || /['"\\ ]/.test(escaped) ? whole : escaped,
    );
  const readings = [lines, emptyOnError(() => lines.flatMap((line) => splitArguments(quoted(line))))].map(
    (words) =>
      emptyOnError(() => words.map((word) => (word.startsWith('file:') ? fileURLToPath(word) : word))),
  );
  const paths = readings.find(
    (words) => words.length > 0 && words.length <= MAX_FILES && words.every(isFile),
  );
  return paths && { paths, bytes };
}

export function offerUpload(
  deck: ShellServices,
  workspace: Workspace,
  session: ShellSession,
  drop: Drop,
): UploadOffer {
  const offer: UploadOffer = { ...drop, session, findFolder: workspace.findFolder(session) };
  void offer.findFolder.then((folder) => {
    offer.shownFolder = printable(folder ?? '~');
    deck.changed();
  });
  return offer;
}

/**
 * Uploads into the shell's folder and then types the remote paths, unless the user has typed something
 * meanwhile.
 */
export async function uploadDrop(
  deck: ShellServices,
  { paths, session, findFolder }: UploadOffer,
): Promise<void> {
  const { typed, link } = session;
  const arrived = await deck.upload(paths, link.destination, await findFolder);
  if (!arrived) return;
  const text = arrived
    .map((path) => path.toString())
    .map((path) => (/^[\w./+@%=:,-]+$/.test(path) ? path : shellQuote(path)))
    .join(' ');
  const bytes = Buffer.from(`${text} `);
  const isSafe = !/[\0-\x1f\x7f-\x9f\ufffd\\]/.test(arrived.join(''));
  if (isSafe && session.typed === typed && session.state.kind === 'live')
    session.type({ type: 'paste', bytes }, bytes);
  else deck.messages.say(`Uploaded to ${link.name}: ${text}`);
}
