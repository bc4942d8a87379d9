import script from './checksum.sh?raw';
import type { Helpers } from './helpers';

const BASE_SECONDS = 30;
/** Slower than any disk that is in working order. */
const SLOWEST_BYTES_PER_SECOND = 2_000_000;

export async function checksumByHelper(
  helpers: Helpers,
  path: Buffer,
  length: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  const lines = await helpers.run({
    script,
    args: () => [path, Buffer.from(`${length}`)],
    seconds: Math.min(BASE_SECONDS + length / SLOWEST_BYTES_PER_SECOND, 86_400),
    signal,
  });
  return lines?.length === 1 ? lines[0]?.match(/^[0-9a-f]{64}\b/)?.[0] : undefined;
}
