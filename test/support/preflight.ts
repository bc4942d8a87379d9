// If sshd cannot start or let anyone in, the run ends here with its log, and not after hundreds of failures.
import { findTool } from '../../scripts/system-tools.js';
import { Sandbox } from './sandbox';
import { Sshd } from './sshd';

export default async function preflight({ config }) {
  if (!['ssh', 'sshd', 'libnss_wrapper.so'].every((name) => findTool(name))) return;
  const box = new Sandbox();
  try {
    const sshd = (await new Sshd(box, { current: config.env?.TEST_OPENSSH === 'current' }).start()).addHost(
      'web',
    );
    const { status, stderr } = await box.run('ssh', ['web', 'true']);
    if (status !== 0) throw new Error(`ssh could not log in to the test server: ${stderr}\n${sshd.log}`);
  } finally {
    await box.close();
  }
}
