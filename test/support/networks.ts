// Machines made of network and mount namespaces. Each lives only as long as a process that holds it, and
// nothing here touches this machine's own interfaces, firewall or /etc.
import { existsSync, readlinkSync } from 'node:fs';
import { CACHE } from '../../scripts/system-tools.js';
import { until } from './sandbox';
import { Sshd } from './sshd';

export const [LAPTOP, GATE, GATE_INSIDE, INSIDE] = ['192.0.2.1', '192.0.2.2', '198.51.100.1', '198.51.100.2'];

export class Machine {
  /** Without `hasOwnNetwork`, its servers are on this machine's loopback. */
  static async start(box, name, { hasOwnNetwork = true } = {}) {
    const own = [...(hasOwnNetwork ? ['--net'] : []), '--mount'];
    const machine = new Machine();
    const { pid } = box.start('unshare', [...own, 'sleep', 'infinity'], { prefix: [] }).child;
    await until(() => readlinkSync(`/proc/${pid}/exe`).endsWith('sleep'));
    Object.assign(machine, {
      box,
      pid,
      prefix: ['nsenter', `--target=${pid}`, ...own, `--wd=${box.home}`],
    });
    // Its own /etc and /usr: the real ones, with the unpacked tools on top and room for changes.
    for (const folder of ['etc', 'usr']) {
      const lower = [`${CACHE}/root/${folder}`, `/${folder}`].filter(existsSync).join(':');
      const [upper, work] = [box.folder(`${name}/${folder}`), box.folder(`${name}/work-${folder}`)];
      machine.sh(
        `chmod 755 ${upper}; mount -t overlay -o lowerdir=${lower},upperdir=${upper},workdir=${work} overlay /${folder}`,
      );
    }
    if (hasOwnNetwork) machine.sh('ip link set lo up');
    machine.sh('mount -t tmpfs tmpfs /run; mkdir /run/sshd');
    return machine;
  }

  sh(script) {
    return this.box.tool(...this.prefix, 'sh', '-ec', script);
  }

  node(source, ...args) {
    return this.box.start(process.execPath, ['-e', source, ...args], { prefix: this.prefix });
  }

  /** Joins two machines. This one gets the address that ends in 1, and the other that in 2. */
  wire(other, name, ipv4, ipv6) {
    this.sh(`ip link add ${name} type veth peer name ${name} netns ${other.pid}`);
    for (const [index, end] of [this, other].entries()) {
      end.sh(
        `ip addr add ${ipv4}.${index + 1}/24 dev ${name}; ip addr add ${ipv6}::${index + 1}/64 dev ${name} nodad; ip link set ${name} up`,
      );
    }
  }

  /** Runs a server, and waits until it prints something. */
  async startServer(source, ...args) {
    const server = this.node(source, ...args);
    await until(
      () => server.stdout,
      () => server.stderr,
    );
    return server;
  }

  startResolver(address, table) {
    return this.startServer(
      RESOLVER,
      `${process.cwd()}/node_modules/dns-packet`,
      address,
      JSON.stringify(table),
    );
  }

  useResolver(address) {
    this.sh(`rm -f /etc/resolv.conf; echo nameserver ${address} >/etc/resolv.conf`);
  }
}

/** A resolver on UDP and TCP for the names in a table. A name may have many addresses. */
const RESOLVER = `
const packets = require(process.argv[1]), [address, table] = [process.argv[2], JSON.parse(process.argv[3])];
const answer = (query) => {
  const { id, questions } = packets.decode(query), { name, type } = questions[0];
  const answers = type === 'A' ? [table[name] ?? []].flat().map((data) => ({ type, name, data })) : [];
  return { type: 'response', id, questions, answers, flags: 128 | (name in table ? 0 : 3) };
};
const udp = require('dgram').createSocket('udp4', (query, from) => {
  const reply = answer(query), isLong = reply.answers.length > 20;
  udp.send(packets.encode(isLong ? { ...reply, answers: [], flags: 512 } : reply), from.port, from.address);
}).bind(53, address);
require('net').createServer((socket) => socket.on('error', () => {}).on('data', (data) => socket.write(packets.streamEncode(answer(data.subarray(2))))))
  .listen(53, address, () => console.log('ready'));`;

/** Tells each visitor where it seems to come from. */
const WEB = `require('http').createServer((request, response) => response.end(request.socket.remoteAddress.replace('::ffff:', ''))).listen(80, () => console.log('ready'))`;

export const manyAddresses = (prefix) => Array.from({ length: 60 }, (_, index) => `${prefix}.${index + 1}`);

/**
 * laptop (192.0.2.1) ── (192.0.2.2) gate (198.51.100.1) ── (198.51.100.2) inside
 * The gate does not route, so the inside can be reached only through SSH. The sandbox's commands run on the laptop.
 */
export async function threeMachines(box) {
  const [laptop, gate, inside] = await Promise.all(
    ['laptop', 'gate', 'inside'].map((name) => Machine.start(box, name)),
  );
  laptop.wire(gate, 'outer', '192.0.2', '2001:db8:1');
  gate.wire(inside, 'inner', '198.51.100', '2001:db8:2');
  laptop.sh('ip route add default via 192.0.2.2; ip route add default via 2001:db8:1::2');
  gate.sh('echo 0 >/proc/sys/net/ipv4/ip_forward');
  laptop.useResolver('127.0.0.53');
  gate.useResolver('198.51.100.2');
  await Promise.all([
    inside.startServer(WEB),
    gate.startServer(WEB),
    inside.startResolver(INSIDE, {
      'wiki.corp.test': INSIDE,
      'db.lab.test': '198.51.100.3',
      'many.corp.test': manyAddresses('198.51.100'),
    }),
    laptop.startResolver('127.0.0.53', {
      'gate.test': GATE,
      'home.test': LAPTOP,
      'many.test': manyAddresses('192.0.2'),
    }),
  ]);
  const sshd = await new Sshd(box, { address: '192.0.2.2', prefix: gate.prefix }).start();
  box.prefix = laptop.prefix;
  return { laptop, gate, inside, sshd };
}
