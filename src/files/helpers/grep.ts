import type { FileSystem } from '../file-system';
import type { Needle } from '../needle';
import script from './grep.sh?raw';
import type { Helpers } from './helpers';
import { DESCRIBE_PATHS, hasSamePaths } from './same-paths';

const GREP_SECONDS = 1800;

/** As `FileSystem.holdText`. */
export async function grepByHelper(
  helpers: Helpers,
  fs: FileSystem,
  paths: Buffer[],
  { bytes, ignoresCase }: Needle,
  signal: AbortSignal,
): Promise<(boolean | undefined)[]> {
  const running = helpers.run({
    script: `${DESCRIBE_PATHS}\n${script}`,
    args: () => [Buffer.from(ignoresCase ? '-qFi' : '-qF'), bytes, ...paths],
    seconds: GREP_SECONDS,
    signal,
  });
  const said = running.then((lines) => lines?.join('\n') ?? '');
  const answers = (await hasSamePaths(fs, said)) ? (await running)?.slice(2) : undefined;
  return answers?.length === paths.length ? answers.map((status) => ({ 0: true, 1: false })[status]) : [];
}
