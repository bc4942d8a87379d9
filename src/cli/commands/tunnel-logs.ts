import { sleep } from '../../base/async';
import { environmentFor } from '../../ssh/environment';
import { TunnelsFile } from '../../tunnels/file';
import { tunnelLog } from '../../tunnels/status';
import { chooseTunnels } from '../support/choose-tunnels';
import { interruptible } from '../support/interrupt';
import { print } from '../support/output';

const STAMP = 'YYYY-MM-DD hh:mm:ss'.length;

export function logs(names: string[], flags: { follow?: boolean }): Promise<number> {
  const environment = environmentFor(process.env);
  const { tunnels, problems } = new TunnelsFile(environment);
  const readers = chooseTunnels(tunnels, names, { all: names.length === 0 }, problems).map(({ name }) => {
    const log = tunnelLog(environment.paths, name);
    let seen: string[] = [];
    return (): string[] => {
      const lines = log.lines();
      // Skip the lines already seen. If the first line has changed, the log was rotated and the rest have
      // moved up, so search for the last line that was seen.
      const kept = lines[0] === seen[0] ? seen.length : lines.lastIndexOf(seen.at(-1) ?? '') + 1;
      seen = lines;
      return lines.slice(kept).map((line) => `${line.slice(0, STAMP)} ${name}:${line.slice(STAMP)}`);
    };
  });
  return interruptible(async (signal) => {
    for (;;) {
      print(
        readers.flatMap((read) => read()).sort((a, b) => a.slice(0, STAMP).localeCompare(b.slice(0, STAMP))),
      );
      if (!flags.follow) return 0;
      await sleep(500, signal);
    }
  });
}
