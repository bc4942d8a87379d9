// If the tests ran as root after all, modes would bind nobody, and most of them would still pass.
import { readdirSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  asRoot,
  becomeRoot,
  deadMount,
  giveAway,
  MIB,
  noise,
  ORDINARY_ID,
  STRANGER_ID,
  setLabel,
  smallDisk,
  Terminal,
  withHost,
} from '../support';

const REPORT = 'echo $(id -u) $(grep -E "^Cap(Prm|Eff)" /proc/self/status)';

async function expectOrdinary(box) {
  const report = `${process.getuid()} CapPrm: 0000000000000000 CapEff: 0000000000000000`;
  expect(process.getuid()).not.toBe(0);
  expect(() => box.read(box.write('locked', '', 0))).toThrow('EACCES');
  expect(box.tool('sh', '-c', REPORT)).toBe(`${report}\n`);
  expect((await box.sshdeck('exec', 'web', '--', REPORT)).stdout).toBe(`${report}\n`);
  const terminal = new Terminal(box);
  terminal.enter(REPORT);
  await terminal.sees(report);
}

test('a test that asks for root has it at both ends', async () => {
  becomeRoot('being root');
  const { box } = await withHost();
  expect([box.tool('id', '-u'), box.tool('ssh', 'web', 'id -u')]).toEqual(['0\n', '0\n']);
});

test('the next test, its programs, its terminal and the account on its server are ordinary', async () => {
  await expectOrdinary((await withHost()).box);
});

test('a scene that root has prepared is met by the ordinary account', async () => {
  const { box } = await withHost();
  const theirs = giveAway(box, box.write('remote/theirs', 'secret'));
  const disk = smallDisk(box, 'size=1m');
  const dead = deadMount(box, 'remote/nas');
  setLabel(box, box.write('remote/labelled', ''), 'system_u:object_r:etc_t:s0');
  box.write('home/big', noise(2 * MIB));

  await expectOrdinary(box);
  expect([statSync(theirs).uid, statSync(disk).uid]).toEqual([STRANGER_ID, ORDINARY_ID]);
  expect((await box.sshdeck('get', 'web:theirs', '.')).stderr).toContain('permission denied');
  expect((await box.sshdeck('put', 'big', 'web:disk')).stderr).toContain('full');
  expect(() => readdirSync(dead)).toThrow('ENOTCONN');
  expect(box.tool('ssh', 'web', 'getfattr -n security.selinux labelled')).toContain('etc_t');
});

test('a step as root that fails does not leave the test as root', () => {
  const uid = asRoot('being root', () => process.getuid());
  expect(() => asRoot('being root', () => statSync('/absent'))).toThrow('ENOENT');
  expect([uid, process.getuid()]).toEqual([0, ORDINARY_ID]);
});
