import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { nftScript } from '../../src/tunnels/subnet/rules';
import {
  descendantsOf,
  freePort,
  kill,
  noise,
  PASSWORD,
  SSHDECK,
  sandbox,
  startSshd,
  until,
} from '../support';
import { GATE, GATE_INSIDE, INSIDE, LAPTOP, Machine, manyAddresses } from '../support/networks';
import { need } from '../support/tools';
import { reaches, save, withNetwork as setUp, statuses } from './support';

describe('between namespaces', () => {
  test('listed networks go through, over IPv4 and IPv6, and excluded ones do not; tunnels run side by side', async () => {
    const { box, up, seenBy, tables } = await setUp();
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
    async ([, options]) => {
      const { box, sshd, up, seenBy, resolve, laptop } = await setUp(options);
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

  test('two tunnels share out DNS by domain, and the rest goes to the local stub', async () => {
    const { up, resolve } = await setUp();
    await up('corp', '--subnet', INSIDE, '--dns-domain', 'corp.test');
    expect(await resolve('db.lab.test')).toBe('ENOTFOUND');
    await up('lab', '--subnet', '198.51.100.3', '--dns-domain', 'lab.test', '--dns-server', INSIDE);
    const answers = await Promise.all(
      ['wiki.corp.test', 'db.lab.test', 'home.test', 'many.test'].map((name) => resolve(name)),
    );
    expect(answers).toEqual([INSIDE, '198.51.100.3', LAPTOP, String(manyAddresses('192.0.2'))]);
  });

  test('the narrowest network decides, also between tunnels and whichever started first', async () => {
    const { box, up, seenBy } = await setUp();
    await up('a', '--subnet', '198.51.0.0/16');
    await up('b', '--subnet', '198.51.100.0/24', '--subnet', '172.16.0.0/12');
    for (const restarted of ['a', 'b']) {
      await box.sshdeck('tunnel', 'down', restarted);
      await box.sshdeck('tunnel', 'up', restarted);
      expect(await seenBy(INSIDE)).toBe(GATE_INSIDE);
      expect((await statuses(box)).map(({ sent }) => sent > 0)).toEqual([false, true]);
    }
  });

  test('a name and a port each limit what goes through', async () => {
    const { box, up, seenBy } = await setUp();
    await up('ports', '--subnet', 'gate.test:81-90');
    expect(await seenBy(GATE)).toBe(LAPTOP);
    await up('near', '--subnet', 'gate.test:80');
    await up('far', '--subnet', 'wiki.corp.test', '--dns-domain', 'corp.test');
    expect([await seenBy(GATE), await seenBy(INSIDE)]).toEqual([GATE, GATE_INSIDE]);
    await box.sshdeck('tunnel', 'add', 'typo', 'gate', '--subnet', 'absent.test');
    expect((await box.sshdeck('tunnel', 'up', 'typo')).stderr).toContain(
      'look up absent.test: no such host name',
    );
  });

  test('every address of a name goes through, and a resolver too many is refused', async () => {
    const { box, up, laptop } = await setUp();
    laptop.sh(
      'for n in $(seq 70); do echo 10.2.0.$n big.test; done >>/etc/hosts; echo multi on >/etc/host.conf',
    );
    await up('big', '--subnet', 'big.test');
    expect(new Set(laptop.sh('nft list ruleset').match(/10\.2\.0\.\d+/g)).size).toBe(70);
    laptop.sh('for n in $(seq 32); do echo nameserver 10.3.0.$n; done >>/etc/resolv.conf');
    await box.sshdeck('tunnel', 'add', 'names', 'gate', '--subnet', INSIDE, '--dns');
    expect(await box.sshdeck('tunnel', 'up', 'names')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('33 resolvers, and the limit is 32'),
    });
  });

  test('10,000 networks work', async () => {
    const { box, seenBy } = await setUp();
    const subnets = Array.from({ length: 9999 }, (_, index) => `10.${index >> 8}.${index & 255}.0/24`);
    save(box, { name: 't', host: 'gate', mode: 'subnet', subnets: [...subnets, INSIDE] });
    expect(await box.sshdeck('tunnel', 'up', 't')).toMatchObject({ status: 0 });
    expect(await seenBy(INSIDE)).toBe(GATE_INSIDE);
  });

  test('nothing goes round it after the firewall is flushed', async () => {
    const { up, seenBy, laptop } = await setUp();
    await up('t', '--subnet', GATE);
    laptop.sh('nft flush ruleset');
    await expect.poll(() => seenBy(GATE)).toBe(GATE);
  });

  test('its rules stay when a login is refused, and when an edit cannot be started', async () => {
    const { box, up, sshd, seenBy } = await setUp();
    await up('t', '--subnet', GATE);
    box.write(sshd.authorizedKeys, '');
    sshd.dropSessions();
    expect((await reaches(box, 'waiting')).error).toContain('the login was refused');
    await box.sshdeck('tunnel', 'edit', 't', '--subnet', GATE, '--subnet', INSIDE);
    expect((await box.sshdeck('tunnel', 'up', 't')).stderr).toMatch(/refused.*it goes on as it was/);
    expect(await seenBy(GATE)).not.toBe(LAPTOP);
    sshd.authorize('home/.ssh/id_ed25519');
    await box.sshdeck('tunnel', 'up', 't');
    expect([await seenBy(GATE), await seenBy(INSIDE)]).toEqual([GATE, GATE_INSIDE]);
    await box.sshdeck('tunnel', 'down', 't');
    expect(await seenBy(GATE)).toBe(LAPTOP);
  });

  test('queries to a new resolver are caught too', async () => {
    const { up, resolve, laptop } = await setUp();
    await up('t', '--subnet', INSIDE, '--dns');
    await laptop.startResolver('127.0.0.54', { 'wiki.corp.test': LAPTOP });
    laptop.useResolver('127.0.0.54');
    await expect.poll(() => resolve('wiki.corp.test')).toBe(INSIDE);
  });

  test.for(['reject with tcp reset', 'drop'])(
    'a far resolver that takes only UDP answers (%s)',
    async (verdict) => {
      const { up, resolve, inside } = await setUp();
      inside.sh(
        `nft 'add table inet f; add chain inet f i { type filter hook input priority 0; }; add rule inet f i tcp dport 53 ${verdict}'`,
      );
      await up('t', '--subnet', INSIDE, '--dns');
      expect([await resolve('wiki.corp.test'), await resolve('absent.test')]).toEqual([INSIDE, 'ENOTFOUND']);
    },
  );

  test("a container's traffic goes through only on request", async () => {
    const { box, up, seenBy, resolve, laptop } = await setUp();
    const container = await Machine.start(box, 'container');
    laptop.wire(container, 'docker0', '172.17.0', '2001:db8:3');
    container.sh('ip route add default via 172.17.0.1');
    laptop.sh(`echo 1 >/proc/sys/net/ipv4/ip_forward
      nft 'add table ip n; add chain ip n p { type nat hook postrouting priority 100; }; add rule ip n p oif outer masquerade'`);
    await up('plain', '--subnet', GATE);
    expect(await seenBy(GATE, container)).toBe(LAPTOP);
    laptop.sh(`echo ${GATE} gate.test >>/etc/hosts`);
    laptop.useResolver('192.0.2.53');
    container.useResolver('192.0.2.53');
    await up('shared', '--subnet', INSIDE, '--containers', '--dns');
    expect([await seenBy(INSIDE, container), await resolve('wiki.corp.test', container)]).toEqual([
      GATE_INSIDE,
      INSIDE,
    ]);
  });

  test('no rule is left after kill -9, of the tunnel or of its helper', async () => {
    const { box, up, tables } = await setUp();
    for (const victimOf of [(daemon) => daemon, (daemon) => descendantsOf(daemon)[0]]) {
      await up('t', '--subnet', INSIDE);
      expect(tables()).toContain('sshdeck');
      kill(victimOf(await box.daemonPid()));
      await expect.poll(tables).toBe('');
    }
  });

  test("an ordinary user is asked for sudo's password, and without one is offered SOCKS", async () => {
    const { box, laptop, seenBy, resolve, tables } = await setUp();
    await box.sshdeck('tunnel', 'add', 'office', 'gate', '--subnet', '198.51.100.0/24', '--dns');
    const askpass = box.write(
      'askpass',
      `#!/bin/sh\necho "$1" >>${box.home}/asked; echo ${PASSWORD}\n`,
      0o755,
    );
    const hash = box.tool('openssl', 'passwd', '-6', PASSWORD).trim();
    laptop.sh(`echo 'user:${hash}:4242:4242::${box.home}:/bin/sh' >>/etc/passwd; echo 'user ALL=(root) ALL' >/etc/sudoers; chmod 440 /etc/sudoers
      printf 'auth required pam_unix.so\naccount required pam_permit.so\nsession required pam_permit.so\n' >/etc/pam.d/sudo
      chmod 755 ${box.root}; chown -R 4242 ${box.home} ${box.path('run')}`);
    const asUser = (env) =>
      box.start(
        'setpriv',
        [
          '--reuid=4242',
          '--regid=4242',
          '--clear-groups',
          process.execPath,
          SSHDECK,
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
      { containers: [`a"${JSON.stringify(value)}`] },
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
        script
          .split(/\s+/)
          .filter(
            (word) => !allowed.has(word) && !/^([\da-f.:/]+|-?\d+;|(level|group)_\d+(_output)?)$/i.test(word),
          ),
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
