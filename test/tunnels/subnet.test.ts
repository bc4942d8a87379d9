import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { nftScript } from '../../src/tunnels/subnet/rules';
import { descendantsOf, freePort, kill, noise, PASSWORD, sandbox, startSshd, until } from '../support';
import { manyAddresses, NEEDS_ROOT, threeMachines } from '../support/networks';
import { need } from '../support/tools';

const [LAPTOP, GATE, GATE_INSIDE, INSIDE] = ['192.0.2.1', '192.0.2.2', '198.51.100.1', '198.51.100.2'];

describe('between namespaces', () => {
  async function setUp({ skip }, options = []) {
    skip(Boolean(NEEDS_ROOT), NEEDS_ROOT);
    const box = sandbox();
    const machines = await threeMachines(box);
    machines.sshd.addHost('gate', {
      options: [...options, 'HostName gate.test', 'StrictHostKeyChecking accept-new'],
    });
    const ask = async (source) =>
      (
        await machines.laptop.node(
          `(${source}).then(console.log, (error) => console.log(error.cause?.code ?? error.code))`,
        ).ended
      ).stdout.trim();
    return {
      box,
      ...machines,
      /** The address that a web server sees a request come from. */
      seenBy: (host) => ask(`fetch('http://${host}/').then((response) => response.text())`),
      resolve: (name) => ask(`require('dns/promises').resolve4('${name}').then(String)`),
      tables: () => machines.laptop.sh('nft list tables'),
      async up(name, ...flags) {
        await box.sshdeck('tunnel', 'add', name, 'gate', ...flags);
        const result = await box.sshdeck('tunnel', 'up', name);
        expect(result, result.stderr).toMatchObject({ status: 0 });
      },
    };
  }

  test('listed networks go through, over IPv4 and IPv6, and excluded ones do not; tunnels run side by side', async (context) => {
    const { box, up, seenBy, tables } = await setUp(context);
    await up('four', '--subnet', '0/0', '--exclude', GATE);
    await up('six', '--auto-nets', '--exclude', '192.0.2.0/24');
    expect([await seenBy(INSIDE), await seenBy('[2001:db8:2::2]'), await seenBy(GATE)]).toEqual([
      GATE_INSIDE,
      '2001:db8:2::1',
      LAPTOP,
    ]);
    expect(tables().match(/sshdeck/g)).toHaveLength(2);
    await box.sshdeck('tunnel', 'down', '--all');
    expect(tables()).toBe('');
  });

  test.for([
    ['directly', []],
    ['by a ProxyCommand', [`ProxyCommand ssh -W ${GATE}:%p -p %p tester@${GATE}`]],
  ])(
    'everything and DNS go through a host that is reached %s, nothing leaks while it is down, and it comes back',
    async ([, options], context) => {
      const { box, sshd, up, seenBy, resolve, laptop } = await setUp(context, options);
      await up('all', '--subnet', '0.0.0.0/0', '--dns');
      expect([await seenBy('wiki.corp.test'), await seenBy(GATE)]).toEqual([GATE_INSIDE, GATE]);
      expect([await resolve('many.corp.test'), await resolve('home.test')]).toEqual([
        String(manyAddresses('198.51.100')),
        'ENOTFOUND',
      ]);
      await sshd.stop();
      await until(async () => (await box.sshdeck('tunnel', 'list')).stdout.includes('reconnecting'));
      expect(laptop.sh('nft list ruleset')).toContain('redirect');
      await sshd.start();
      await until(async () => /all +up/.test((await box.sshdeck('tunnel', 'list')).stdout));
      expect(await seenBy(GATE)).toBe(GATE);
    },
  );

  test('two tunnels share out DNS by domain, and the rest goes to the local stub', async (context) => {
    const { up, resolve } = await setUp(context);
    await up('corp', '--subnet', INSIDE, '--dns-domain', 'corp.test');
    expect(await resolve('db.lab.test')).toBe('ENOTFOUND');
    await up('lab', '--subnet', '198.51.100.3', '--dns-domain', 'lab.test', '--dns-server', INSIDE);
    const answers = await Promise.all(
      ['wiki.corp.test', 'db.lab.test', 'home.test', 'many.test'].map(resolve),
    );
    expect(answers).toEqual([INSIDE, '198.51.100.3', LAPTOP, String(manyAddresses('192.0.2'))]);
  });

  test('no rule is left after kill -9, of the tunnel or of its helper', async (context) => {
    const { box, up, tables } = await setUp(context);
    for (const victimOf of [(daemon) => daemon, (daemon) => descendantsOf(daemon)[0]]) {
      await up('t', '--subnet', INSIDE);
      expect(tables()).toContain('sshdeck');
      kill(victimOf(await box.daemonPid()));
      await expect.poll(tables).toBe('');
    }
  });

  test("an ordinary user is asked for sudo's password, and without one is offered SOCKS", async (context) => {
    const { box, laptop, seenBy, resolve, tables } = await setUp(context);
    await box.sshdeck('tunnel', 'add', 'office', 'gate', '--subnet', '198.51.100.0/24', '--dns');
    const askpass = box.write(
      'askpass',
      `#!/bin/sh\necho "$1" >>${box.home}/asked; echo ${PASSWORD}\n`,
      0o755,
    );
    const hash = box.tool('openssl', 'passwd', '-6', PASSWORD).trim();
    laptop.sh(`echo 'user:${hash}:4242:4242::${box.home}:/bin/sh' >>/etc/passwd; echo 'user ALL=(root) ALL' >/etc/sudoers; chmod 440 /etc/sudoers
      printf 'auth required pam_unix.so\naccount required pam_permit.so\nsession required pam_permit.so\n' >/etc/pam.d/sudo
      mkdir /run/project; mount --bind ${process.cwd()} /run/project; touch /run/node; mount --bind ${process.execPath} /run/node
      chmod 755 ${box.root}; chown -R 4242 ${box.home} ${box.path('run')}`);
    const asUser = (env) =>
      box.start(
        'setpriv',
        [
          '--reuid=4242',
          '--regid=4242',
          '--clear-groups',
          '/run/node',
          '/run/project/bin/sshdeck.js',
          'tunnel',
          'run',
          'office',
        ],
        {
          env: { LD_PRELOAD: '', PATH: '/usr/bin:/bin', ...env },
        },
      );
    expect(await asUser({}).ended).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/needs root.*password is required.*tunnel add office-socks gate -D 1080/),
    });

    const running = asUser({ SSH_ASKPASS: askpass, SSH_ASKPASS_REQUIRE: 'force' });
    await until(
      () => running.stderr.includes('office: up'),
      () => running.stderr,
    );
    expect(box.read('home/asked')).toContain('password for user');
    expect([await seenBy(INSIDE), await resolve('wiki.corp.test')]).toEqual([GATE_INSIDE, INSIDE]);
    running.child.kill('SIGKILL');
    await expect.poll(tables).toBe('');
  });
});

test('nothing but addresses and numbers gets into a rule', () => {
  const odd = fc.oneof(
    fc.jsonValue(),
    fc
      .tuple(fc.oneof(fc.ipV4(), fc.ipV6()), fc.constantFrom('', '/8', '%;x', '/8;x', '\nx', ' x'))
      .map((parts) => parts.join('')),
  );
  const clean = { ports: { ipv4: 1, ipv6: 1 }, subnets: ['::/0'], exclude: [], spared: [] };
  const hostile = odd.chain((value) =>
    fc.constantFrom(
      { subnets: [value] },
      { exclude: [value] },
      { spared: [{ host: value, port: 1 }] },
      { spared: [{ host: '::1', port: value }] },
      { ports: { ipv6: value } },
    ),
  );
  const allowed = new Set([...nftScript('t', clean).split(/\s+/), 'ip', 'dport']);
  fc.assert(
    fc.property(hostile, (change) => {
      let script = '';
      try {
        script = nftScript('t', { ...clean, ...change });
      } catch {
        // Refusing is as good.
      }
      expect(
        script.split(/\s+/).filter((word) => !allowed.has(word) && !/^([\da-f.:/]+|-\d+;)$/i.test(word)),
      ).toEqual([]);
    }),
  );
});

describe('UDP', () => {
  async function setUp(...programs) {
    const box = sandbox();
    for (const name of ['sh', ...programs])
      symlinkSync(name === 'sh' ? '/bin/sh' : need(name), `${box.folder('bin')}/${name}`);
    const sshd = (
      await startSshd(box, { shell: '/bin/sh', config: [`SetEnv PATH=${box.path('bin')}`] })
    ).addHost('web');
    const open = (onMessage) => {
      const socket = createSocket('udp4', onMessage);
      box.cleanups.push(() => socket.close());
      return socket;
    };
    // It answers with the sender's port, and then with the datagram itself.
    const server = open((data, { port }) =>
      [String(port), data].map((reply) => server.send(reply, port, '127.0.0.1')),
    );
    await once(server.bind(0, '127.0.0.1'), 'listening');
    const port = await freePort();
    await box.sshdeck(
      'tunnel',
      'add',
      'u',
      'web',
      '--mode',
      'udp',
      '--local',
      `${port}`,
      '--remote',
      `localhost:${server.address().port}`,
    );
    return { box, sshd, port, open };
  }

  test.each(['python3', 'perl'])(
    'with %s, datagrams keep their bounds and clients stay apart, also after a cut',
    async (program) => {
      const { box, sshd, port, open } = await setUp(program);
      for (const round of [1, 2]) {
        await until(
          async () => (await box.sshdeck('tunnel', 'up', 'u')).status === 0 && sshd.logins === round,
        );
        const seenPorts = [];
        for (const seed of [1, 2]) {
          const [sent, replies] = [[0, 1, 1400, 60_000].map((size) => noise(size, seed)), []];
          const client = open((data) => replies.push(data));
          for (const data of sent) client.send(data, port, '127.0.0.1');
          await until(() => replies.length === 8);
          expect(replies.filter((_, index) => index % 2)).toEqual(sent);
          seenPorts.push(...new Set(replies.filter((_, index) => index % 2 === 0).map(String)));
        }
        expect([seenPorts.length, new Set(seenPorts).size]).toEqual([2, 2]);
        sshd.dropSessions();
      }
    },
  );

  test('with neither, it says so', async () => {
    const { box } = await setUp();
    expect(await box.sshdeck('tunnel', 'up', 'u')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('needs python3 or perl'),
    });
  });
});
