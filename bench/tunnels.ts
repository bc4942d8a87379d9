import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { freePort, until } from '../test/support/sandbox';
import { BASELINE, baseline, contest, megabytes, report, sshdeck, startHost, timed } from './support';

/** Megabytes a second, as the receiver counts them over 5 seconds. */
export async function iperf(box, host, port, direction) {
  const args = [
    '-c',
    host,
    '-p',
    `${port}`,
    '-t',
    '5',
    '-O',
    '1',
    '-J',
    ...(direction === 'download' ? ['-R'] : []),
  ];
  // The server takes a moment to be ready for the next client.
  const end = await until(
    async () => JSON.parse((await box.run('iperf3', args)).stdout).end?.sum_received,
    () => 'iperf3',
    120_000,
  );
  return end.bits_per_second / 8e6;
}

async function startTunnel(box, target, command = sshdeck()) {
  const port = await freePort();
  await timed(box, [...command, 'tunnel', 'add', 't', 'web', '-L', `${port}:127.0.0.1:${target}`]);
  await timed(box, [...command, 'tunnel', 'up', 't']);
  box.cleanups.push(() => timed(box, [...command, 'tunnel', 'down', 't']));
  return port;
}

export const throughput = (start) => async (box) => {
  const { prefix } = (await start(box)) ?? {};
  const [target, theirs] = [await freePort(), await freePort()];
  box.start('iperf3', ['-s', '-B', '127.0.0.1', '-p', `${target}`], prefix && { prefix });
  box.start('ssh', ['-N', '-L', `${theirs}:127.0.0.1:${target}`, 'web']);
  const ports = { sshdeck: await startTunnel(box, target), ssh: theirs };
  if (BASELINE) ports.baseline = await startTunnel(box, target, baseline(box));
  for (const direction of ['download', 'upload']) {
    const rates = await contest(ports, (port) => iperf(box, '127.0.0.1', port, direction));
    report(
      direction,
      `sshdeck ${rates.sshdeck.toFixed(1)} MB/s`,
      `ssh -L ${rates.ssh.toFixed(1)} MB/s`,
      `${(rates.sshdeck / rates.ssh).toFixed(2)} times`,
      ...(rates.baseline ? [`baseline ${rates.baseline.toFixed(1)} MB/s`] : []),
    );
  }
};

export const tunnels = {
  'tunnel, loopback': throughput((box) => startHost(box, 0)),
  'tunnel, 50 ms': throughput((box) => startHost(box, 50)),

  async 'tunnel, 100 stalled readers of an endless reply'(box) {
    await startHost(box);
    const block = Buffer.alloc(65_536);
    const server = createServer((socket) => {
      const flood = () => {
        while (socket.write(block));
      };
      socket.on('drain', flood).on('error', () => {});
      flood();
    });
    await once(server.listen(0, '127.0.0.1').unref(), 'listening');
    const port = await startTunnel(box, server.address().port);
    const daemon = await box.daemonPid();
    const memory = [megabytes(daemon)];
    const readers = Array.from({ length: 100 }, () => connect(port).on('error', () => {}));
    for (let sample = 0; sample < 4; sample++) memory.push(await delay(5000).then(() => megabytes(daemon)));
    report('memory before, then every 5 s', `${memory.join(', ')} MB`);
    for (const reader of readers) reader.destroy();
  },
};
