import { writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { MIB, writeNoise } from '../test/support/data';
import { Pty } from '../test/support/pty';
import { kill, until } from '../test/support/sandbox';
import { BASELINE, contest, median, megabytes, report, sshdeck, startHost, timed } from './support';

const FRAME_END = '\x1b[?2026l';
const SOAK_MINUTES = Number(process.env.BENCH_MINUTES ?? 10);

function manyHosts(box) {
  const block = (_, index) =>
    `Host host-${index}\n  HostName 10.${index >> 8}.${index & 255}.1\n  User deploy\n  IdentityFile ~/.ssh/work\n\n`;
  box.append('home/.ssh/config', Array.from({ length: 5000 }, block).join(''));
  // The stand-in for the password file is for OpenSSH, and would only slow Node's start.
  box.env.LD_PRELOAD = '';
}

async function repaints(pty, keys) {
  const times = [];
  for (const key of keys) times.push(await delay(30).then(() => pty.answers(key, FRAME_END)));
  return [`${median(times).toFixed(1)} ms median`, `${Math.max(...times).toFixed(0)} ms at worst`];
}

export const deck = {
  async 'start-up, 5,000 hosts'(box) {
    manyHosts(box);
    await timed(box, sshdeck('tunnel', 'add', 'db', 'host-1', '-L', '5432:db:5432'));
    const starts = {
      'an empty Node script': [[process.execPath, box.write('empty.js', 'console.log("ready")')], 'ready'],
      '--version': [sshdeck('--version'), 'sshdeck'],
      'tunnel list': [sshdeck('tunnel', 'list'), 'db:5432'],
      'the first host on screen': [sshdeck(), 'host-0'],
      ...(BASELINE && { 'the same, baseline': [[process.execPath, BASELINE], 'host-0'] }),
    };
    const measure = async ([command, text]) => {
      const pty = new Pty(box, command);
      const elapsed = (await pty.sees(text)) - pty.started;
      kill(pty.pid);
      return delay(100, elapsed);
    };
    const times = await contest(starts, measure, 21);
    for (const [name, time] of Object.entries(times))
      report(name, `${time.toFixed(0)} ms`, `${(time / times['an empty Node script']).toFixed(2)} times`);
  },

  async 'repaint, 5,000 hosts'(box) {
    manyHosts(box);
    const pty = new Pty(box, sshdeck());
    await pty.sees('no agent');
    report('moving the cursor', ...(await repaints(pty, 'j'.repeat(200))));
    report('typing a filter', ...(await repaints(pty, '/host-499')));
    const bytes = pty.bytes;
    await delay(10_000);
    report('idle for 10 s', `${pty.bytes - bytes} bytes drawn`);
  },

  async 'repaint, two full sides'(box) {
    await startHost(box);
    for (let index = 0; index < 400; index++)
      box.write(`${index % 2 ? 'home' : 'remote'}/quarterly-report-${index}.txt`, 'x'.repeat(index * 37));
    const pty = new Pty(box, sshdeck());
    await pty.sees('web');
    await pty.answers('f', '200 items');
    await delay(500);
    report('moving the cursor', ...(await repaints(pty, 'j'.repeat(150))));
  },

  async 'repaint, a folder of 100,000 entries'(box) {
    await startHost(box, 50);
    const folder = box.folder('remote/big');
    for (let index = 0; index < 100_000; index++) writeFileSync(`${folder}/entry-${index}`, '');
    const pty = new Pty(box, sshdeck());
    await pty.sees('web');
    await pty.answers('f', 'big/');
    const start = performance.now();
    report('the first rows', `${(await pty.answers('j\r', 'entry-')).toFixed(0)} ms`);
    const times = [];
    for (let isLoaded = false; !isLoaded; ) {
      await delay(30);
      isLoaded = pty.output.includes('100,000 items');
      times.push(
        await pty.answers(times.length % 2 ? '\x1b' : '/', times.length % 2 ? 'quit' : 'Type to filter'),
      );
      isLoaded ||= pty.output.includes('100,000 items');
    }
    report('all of them', `${((performance.now() - start) / 1000).toFixed(1)} s`);
    report(
      'keys while it loads',
      `${median(times).toFixed(1)} ms median`,
      `${Math.max(...times).toFixed(0)} ms at worst`,
    );
    pty.process.write('\x1b');
    await delay(500);
    report('keys afterwards', ...(await repaints(pty, `${'j'.repeat(50)}G/999`)));
  },

  async 'soak, every pane without a pause'(box) {
    await startHost(box);
    manyHosts(box);
    writeNoise(box.path('remote/payload'), 128 * MIB);
    const pty = new Pty(box, sshdeck('web'));
    await pty.sees('far$');
    await pty.answers('\x1df', 'payload');
    const minutes = [];
    for (let round = 0; minutes.length < SOAK_MINUTES; round++) {
      box.tool('rm', '-f', 'payload');
      // A quick copy may be over before its progress is drawn, so the file itself is waited for.
      await pty.answers('3Gc', FRAME_END);
      await pty.answers(`2seq ${round} 300000; echo $((1000 + ${round}))x\r`, `${1000 + round}x`);
      pty.process.write('\x1d1');
      await repaints(pty, (round % 400 < 200 ? 'j' : 'k').repeat(20));
      await until(() => box.exists('home/payload'));
      if (performance.now() - pty.started > (minutes.length + 1) * 60_000) minutes.push(megabytes(pty.pid));
    }
    report('each minute', `${minutes.join(', ')} MB`);
  },
};
