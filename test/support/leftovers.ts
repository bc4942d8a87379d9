// The run fails if it leaves a process, a listening socket or a sandbox behind.
import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { isAlive, kill, randomTag, sandboxPrefix, until } from './sandbox';

/** Some helpers look for their owner only now and then. */
const PATIENCE_MILLISECONDS = 20_000;

function orEmpty(read) {
  try {
    return read();
  } catch {
    return '';
  }
}

const textOf = (pid, name) =>
  orEmpty(() => readFileSync(`/proc/${pid}/${name}`, 'latin1').replaceAll('\0', ' '));

/** All that a test starts has its sandbox in its environment, its command line or its working folder. */
export function leftoversUnder(prefix) {
  const processes = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name) && Number(name) !== process.pid && isAlive(name))
    .flatMap((pid) => {
      const command = textOf(pid, 'cmdline');
      const traces = [command, textOf(pid, 'environ'), orEmpty(() => readlinkSync(`/proc/${pid}/cwd`))];
      return traces.some((trace) => trace.includes(prefix)) ? { pid: Number(pid), command } : [];
    });
  const sockets = readFileSync('/proc/net/unix', 'latin1').match(new RegExp(`${prefix}.*`, 'g')) ?? [];
  return { processes, sockets };
}

function describeLeftovers() {
  const { processes, sockets } = leftoversUnder(sandboxPrefix());
  const folders = readdirSync('/tmp').filter((name) => `/tmp/${name}`.startsWith(sandboxPrefix()));
  return [
    ...processes.map(({ pid, command }) => `process ${pid}: ${command.slice(0, 300)}`),
    ...sockets.map((path) => `socket ${path}`),
    ...folders.map(
      (name) => `folder /tmp/${name}: ${readdirSync(`/tmp/${name}`, { recursive: true }).slice(0, 12)}`,
    ),
  ];
}

export default function watchForLeftovers() {
  // Each project of the run calls this.
  if (process.env.TEST_RUN || !existsSync('/proc/net/unix')) return undefined;
  process.env.TEST_RUN = randomTag();
  return async () => {
    await until(() => describeLeftovers().length === 0, undefined, PATIENCE_MILLISECONDS).catch(() => {});
    const left = describeLeftovers();
    if (left.length === 0) return;
    for (const { pid } of leftoversUnder(sandboxPrefix()).processes) kill(pid);
    process.exitCode = 1;
    throw new Error(`The tests have left these behind:\n${left.join('\n')}`);
  };
}
