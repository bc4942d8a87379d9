// Two machines, joined by a line that carries packets with a rate, a delay, a queue and loss.
import { execFileSync } from 'node:child_process';
import { Machine } from './networks';
import { until } from './sandbox';
import { Sshd } from './sshd';

const [NEAR, FAR] = ['192.0.2.1', '192.0.2.2'];

/** Starts sshd as the host "web" at the far end. From then on, the sandbox's commands run at the near end. */
export async function startLine(box, { megabits, roundTrip, loss = 0, queue = roundTrip }) {
  const wire = box.path('wire');
  execFileSync('cc', ['-O2', '-o', wire, 'test/support/wire.c']);
  const [near, far] = await Promise.all(['near', 'far'].map((name) => Machine.start(box, name)));
  const carrier = box.start(wire, ['near', 'far', megabits, roundTrip, loss, queue].map(String), {
    prefix: near.prefix,
  });
  await until(
    () => carrier.stdout,
    () => carrier.stderr,
  );
  near.sh(`ip link set far netns ${far.pid}`);
  for (const [machine, device, own, peer] of [
    [near, 'near', NEAR, FAR],
    [far, 'far', FAR, NEAR],
  ]) {
    machine.sh(`ip addr add ${own}/32 dev ${device}; ip link set ${device} txqueuelen 10000 up`);
    // Most machines use cubic, and no run is to learn from the one before it.
    machine.sh(
      `ip route add ${peer} dev ${device} congctl cubic; echo 1 >/proc/sys/net/ipv4/tcp_no_metrics_save`,
    );
  }
  const sshd = (await new Sshd(box, { address: FAR, prefix: far.prefix }).start()).addHost('web');
  box.write('remote/.bash_profile', "PS1='far$ '\n");
  box.prefix = near.prefix;
  return { far, sshd };
}
