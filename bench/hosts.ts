import { strictEqual } from 'node:assert';
import { findTool } from '../scripts/system-tools.js';
import { Sshd } from '../test/support/sshd';
import { contest, reportRace, sshdeck, startRelay } from './support';

const HOSTS = 200;
const FANOUT = '32';

/** The hosts are names for one server. */
async function manyHosts(box) {
  const sshd = await new Sshd(box, { shell: '/bin/sh' }).start();
  const port = await startRelay(box, sshd, 50);
  const names = Array.from({ length: HOSTS }, (_, index) => `web${index}`);
  sshd.addHost(names.join(' '), { port });
  const list = box.write('hosts', `${names.join('\n')}\n`);
  const python = (name) => ['/usr/bin/python3', findTool(name)];
  const env = {
    PYTHONPATH: `${findTool('python3/dist-packages/psshlib')}/..:${findTool('python3/dist-packages/yaml')}/..`,
  };
  const commands = {
    sshdeck: sshdeck('exec', '--hosts', 'web*', '--fanout', FANOUT),
    'parallel-ssh': [...python('parallel-ssh'), '-p', FANOUT, '-i', '-h', list],
    clush: [...python('clush'), '-f', FANOUT, '-b', '--hostfile', list],
  };
  const measure = async ([program, ...args]) => {
    const [start, log] = [performance.now(), box.write('ran', '')];
    const { status, stderr } = await box.run(program, [...args, `echo ok; echo >>${log}`], { env });
    strictEqual(`${status} ${box.read(log).length}`, `0 ${HOSTS}`, stderr);
    return (performance.now() - start) / 1000;
  };
  reportRace(await contest(commands, measure));
}

export const hosts = { 'a command on 200 hosts, 50 ms': manyHosts };
