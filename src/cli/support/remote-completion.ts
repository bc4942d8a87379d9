// Shell completion for a half-typed HOST:PATH.
import { abortable } from '../../base/async';
import { printable } from '../../base/text';
import { completePath } from '../../files/glob';
import { Sites } from '../../files/sites';
import { parseRemoteTarget } from '../../ssh/destination';
import { SFTP_SESSION } from '../../ssh/environment';
import { Pool } from '../../ssh/pool';
import { batchPrompter } from '../../ssh/prompter';
import { loadPreferences } from '../../storage/preferences';
import { environmentFromFlags, type RouteFlags } from './flags';

/** The timeout, counted from the start of the process, since the user's shell is blocked meanwhile. */
const TIMEOUT_MILLISECONDS = 2000;

/** Never prompts. Rejects if the login would need a prompt, or the host does not answer in time. */
export async function completeOnHost(word: string, flags: RouteFlags): Promise<string[]> {
  const { destination, path = '' } = parseRemoteTarget(word) ?? {};
  // URIs are not completed, since their paths are percent-encoded.
  if (!destination || word.includes('://')) return [];
  const environment = environmentFromFlags({ ...flags, o: ['BatchMode yes', ...(flags.o ?? [])] });
  const pool = new Pool({ ...environment, session: SFTP_SESSION }, batchPrompter());
  const deadline = AbortSignal.timeout(Math.max(0, Math.floor(TIMEOUT_MILLISECONDS - performance.now())));
  const { fs } = new Sites(pool, loadPreferences(environment.paths), { connections: 1 }).hold(destination);
  const listing = fs.connect(deadline).then(() => completePath(fs, path, undefined));
  const paths = await abortable(listing, deadline).finally(() => pool.close());
  const host = word.slice(0, word.length - path.length);
  // A name with a control character in it cannot be typed into a line.
  return paths.filter((found) => printable(found) === found).map((found) => host + found);
}
