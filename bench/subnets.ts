import { threeMachines } from '../test/support/networks';
import { until } from '../test/support/sandbox';
import { BASELINE, baseline, contest, report, sshdeck, startRelay, timed } from './support';
import { iperf } from './tunnels';

const [NETWORK, INSIDE] = ['198.51.100.0/24', '198.51.100.2'];

const throughput = (roundTrip) => async (box) => {
  if (process.getuid() !== 0) return report('left out', 'making network namespaces and mounts takes root');
  const { inside, sshd } = await threeMachines(box);
  const viaRelay = roundTrip > 0 && { port: await startRelay(box, sshd, roundTrip) };
  sshd.addHost('gate', {
    ...viaRelay,
    options: ['StrictHostKeyChecking accept-new', ...(viaRelay ? ['HostName 127.0.0.1'] : [])],
  });
  const tunnelOf = async (command) => {
    await timed(box, [...command, 'tunnel', 'add', 't', 'gate', '--subnet', NETWORK]);
    return async () => {
      await timed(box, [...command, 'tunnel', 'up', 't']);
      return () => timed(box, [...command, 'tunnel', 'down', 't']);
    };
  };
  const sshuttle =
    (...flags) =>
    async () => {
      const run = box.start('sshuttle', ['--method', 'nft', '--remote', 'gate', ...flags, NETWORK]);
      await until(
        () => run.stderr.includes('Connected'),
        () => run.stderr,
      );
      return () => run.child.kill() && run.ended;
    };
  /** Each starts its tunnel, and resolves to what stops it. */
  const starters = {
    sshdeck: await tunnelOf(sshdeck()),
    ...(BASELINE && { baseline: await tunnelOf(baseline(box)) }),
    sshuttle: sshuttle(),
    'sshuttle --no-latency-control': sshuttle('--no-latency-control'),
  };
  let port = 5200;
  const rates = await contest(starters, async (start) => {
    const server = box.start('iperf3', ['-s', '-p', `${++port}`], { prefix: inside.prefix });
    const stop = await start();
    const rate = await iperf(box, INSIDE, port, 'download');
    await stop();
    server.child.kill('SIGKILL');
    return rate;
  });
  for (const [name, rate] of Object.entries(rates))
    report(name, `${rate.toFixed(1)} MB/s`, `sshdeck is ${(rates.sshdeck / rate).toFixed(2)} times that`);
};

export const subnets = { 'subnet, no delay': throughput(0), 'subnet, 50 ms': throughput(50) };
