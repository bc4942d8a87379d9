import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { Pty } from '../test/support/pty';
import { Relay } from '../test/support/relay';
import { until } from '../test/support/sandbox';
import { Sshd } from '../test/support/sshd';
import { Terminal } from '../test/support/terminal';
import { BASELINE, contest, cpuSeconds, median, megabytes, report, sshdeck, startHost } from './support';

const CLIENTS = {
  sshdeck: sshdeck('web'),
  'sshdeck --persist': sshdeck('--persist', 'web'),
  ...(BASELINE && { baseline: [process.execPath, BASELINE, 'web'] }),
  ssh: ['ssh', 'web'],
};
const PREFIX = '\x1d';

async function openShell(box, command) {
  const pty = new Pty(box, command);
  await pty.sees('far$');
  return pty;
}

/** Each key is a character that nothing else on the screen has. */
async function echoTimes(pty, count) {
  const times = [];
  for (let index = 0; index < count; index++) {
    const key = String.fromCharCode(0x430 + (index % 32));
    if (index % 32 === 0) pty.process.write('\x15');
    await delay(30);
    times.push(await pty.answers(key, key));
  }
  return times;
}

const spread = (times) => [
  `${median(times).toFixed(1)} ms median`,
  `${Math.max(...times).toFixed(0)} ms at worst`,
];

const echoDuringTransfer = (roundTrip) => async (box) => {
  await startHost(box, roundTrip);
  for (const path of ['remote/down', 'home/up']) truncateSync(box.write(path, ''), 2 ** 36);
  await reportEchoes(box);
};

/** The host is to have a file `down` and this machine a file `up`, both too large to be done in time. */
export async function reportEchoes(box) {
  const pty = await openShell(box, CLIENTS.sshdeck);
  report('idle', ...spread(await echoTimes(pty, 30)));
  await pty.answers(`${PREFIX}f`, 'down');
  for (const [name, keys] of [
    ['download', 'Gc'],
    ['upload', '\tGc'],
  ]) {
    await pty.answers(keys, ' left');
    await pty.answers('2', 'far$');
    report(`during a ${name}`, ...spread(await echoTimes(pty, 60)));
    await pty.answers(`${PREFIX}3x`, 'cancelled');
  }
}

const flood = (command) => async (box) => {
  await startHost(box);
  const pty = await openShell(box, command);
  const times = [];
  for (let round = 0; round < 8; round++) {
    pty.process.write('yes\r');
    await delay(8000);
    times.push(await pty.answers('\x03', 'far$'));
  }
  report('to the prompt', ...spread(times));
};

/** The least that a persistent shell can take: the server's tmux by itself, with its output thrown away. */
async function tmuxAlone(box) {
  const start = performance.now();
  const size = ['-x', '200', '-y', '47'];
  const words = [
    '-u',
    '-f',
    '/dev/null',
    '-S',
    box.path(`alone-${start}`),
    '-C',
    'new-session',
    ...size,
    'cat log',
  ];
  await once(
    spawn('tmux', words, { cwd: box.remote, env: box.env, stdio: ['pipe', 'ignore', 'inherit'] }),
    'exit',
  );
  return (performance.now() - start) / 1000;
}

export const shells = {
  async 'shell, key to echo'(box) {
    await startHost(box);
    for (const [name, command] of Object.entries(CLIENTS))
      report(name, ...spread(await echoTimes(await openShell(box, command), 200)));
  },

  async 'shell, cat of a 50 MB log inside tmux'(box) {
    await startHost(box);
    const line = (index) =>
      `2026-01-01T00:00:00Z \x1b[32mINFO\x1b[0m request ${index} GET /api/items/${index * 7919} answered in ${index % 97} ms\n`;
    box.write(
      'remote/log',
      Array.from({ length: 600_000 }, (_, index) => line(index))
        .join('')
        .slice(0, 50_000_000),
    );
    const seconds = await contest({ ...CLIENTS, 'tmux -C alone': undefined }, async (command) => {
      if (!command) return tmuxAlone(box);
      const terminal = new Terminal(box, { columns: 200, rows: 50 });
      const viewer = new Pty(box, ['tmux', '-u', '-S', terminal.socket, 'attach']);
      terminal.enter(command.join(' '));
      await viewer.sees('far$');
      return (await viewer.answers('cat log; echo; echo ВСЁ | rev\r', 'ЁСВ')) / 1000;
    });
    for (const [name, time] of Object.entries(seconds))
      report(name, `${time.toFixed(2)} s`, `${(time / seconds.ssh).toFixed(2)} times as long as ssh`);
  },

  'shell, Ctrl-C during yes': flood(CLIENTS.sshdeck),
  'shell, Ctrl-C during yes, persistent': flood(CLIENTS['sshdeck --persist']),

  async 'shell, memory over a flood'(box) {
    await startHost(box);
    const names = ['sshdeck', 'sshdeck --persist'];
    const ptys = await Promise.all(names.map((name) => openShell(box, CLIENTS[name])));
    for (const pty of ptys) pty.process.write('yes\r');
    const samples = [];
    while (samples.length < 8) {
      await delay(60_000);
      samples.push(ptys.map(({ pid }) => megabytes(pid)));
    }
    for (const [index, name] of names.entries())
      report(name, `${samples.map((each) => each[index]).join(', ')} MB, a minute apart`);
  },

  async 'shell, back after an outage, 50 ms'(box) {
    const sshd = await new Sshd(box).start();
    const relay = await new Relay(sshd.port, { roundTrip: 50 }).start();
    box.cleanups.push(() => relay.close());
    sshd.addHost('web', { port: relay.port });
    box.write('remote/.bash_profile', "PS1='far$ '\n");
    const pty = await openShell(box, CLIENTS['sshdeck --persist']);
    await pty.answers('seq 2000\r', '1999');
    const times = [];
    for (let round = 0; round < 9; round++) {
      relay.close();
      await pty.answers('', 'reconnecting');
      await delay(3000 + 130 * round);
      await relay.start(relay.port);
      const start = performance.now();
      // The cursor is shown only in a live shell.
      await pty.answers('', '\x1b[?25h');
      await pty.answers('ж', 'ж');
      times.push(performance.now() - start);
      pty.process.write('\x15');
      await delay(1000);
    }
    report("from the link's return to an echo", ...spread(times));
  },

  async 'shell, ten idle'(box) {
    await startHost(box);
    const pty = await openShell(box, CLIENTS.sshdeck);
    for (let count = 1; count < 10; count++)
      await pty.answers(`${PREFIX}cecho $((40 + ${count}))x\r`, `${40 + count}x`);
    await until(async () => pty.bytes === (await delay(2000, pty.bytes)));
    const [cpu, bytes] = [cpuSeconds(pty.pid), pty.bytes];
    await delay(30_000);
    report(
      'over 30 s',
      `${(((cpuSeconds(pty.pid) - cpu) / 30) * 100).toFixed(2)}% of a core`,
      `${pty.bytes - bytes} bytes drawn`,
    );
  },

  'shell, echo during a transfer, loopback': echoDuringTransfer(0),
  'shell, echo during a transfer, 50 ms': echoDuringTransfer(50),
};
