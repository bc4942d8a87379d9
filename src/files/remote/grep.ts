import { allEnded } from '../../base/async';
import type { Reader } from '../file-system';
import { tryScript } from '../helper/script';
import type { StartCommand } from '../helper/session';
import type { Needle } from '../needle';
import script from './grep.sh?raw';
import { compareViews } from './same-view';

const GREP_SECONDS = 1800;

/**
 * Implements `Reader.grep`. Returns an empty list if the script fails, or the shell may see other files than
 * SFTP does.
 */
export async function grepOnServer(
  fs: Reader,
  start: StartCommand,
  paths: Buffer[],
  { bytes, ignoresCase }: Needle,
  signal: AbortSignal,
): Promise<(boolean | undefined)[]> {
  const args = [Buffer.from(ignoresCase ? '-qFi' : '-qF'), bytes, ...paths];
  const [output, viewOf] = await allEnded([
    tryScript(start, { script, args, seconds: GREP_SECONDS, signal }),
    compareViews(fs),
  ]);
  if (!output || !viewOf(output.preamble).hasSamePaths || output.lines.length !== paths.length) return [];
  return output.lines.map((status) => ({ 0: true, 1: false })[status]);
}
