import type { Located } from '../file-system';
import script from './checksum.sh?raw';
import { type Helpers, secondsToRead } from './helpers';
import { DESCRIBE_PATHS, hasSamePaths } from './same-paths';

export async function checksumByHelper(
  helpers: Helpers,
  { fs, path }: Located,
  length: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  const running = helpers.run({
    script: `${DESCRIBE_PATHS}\n${script}`,
    args: () => [path, Buffer.from(`${length}`)],
    seconds: secondsToRead(length),
    signal,
  });
  if (
    (await hasSamePaths(
      fs,
      running.then((lines) => lines?.join('\n') ?? ''),
    )) === false
  )
    return undefined;
  const lines = (await running)?.slice(2);
  return lines?.length === 1 ? lines[0]?.match(/^[0-9a-f]{64}\b/)?.[0] : undefined;
}
