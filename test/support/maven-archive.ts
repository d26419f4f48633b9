import { join } from 'node:path';
import { cached } from './cache.ts';
import { succeed } from './command.ts';

const VERSION = '3.9.16';
const SHA256 = '80ffca22aed9e8b9713a232f3394fd81d7f20322df75efdb2b047dbd3e3a23bb';
const COPY = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy';

/** Apache's own distribution of Maven, from Maven Central. */
export async function mavenArchive() {
  const artifact = `org.apache.maven:apache-maven:${VERSION}:tar.gz:bin`;
  const folder = await cached(`apache-maven-${VERSION}`, (path) =>
    succeed('mvn', ['--batch-mode', '--quiet', COPY, `-Dartifact=${artifact}`, `-DoutputDirectory=${path}`]),
  );
  return { file: join(folder, `apache-maven-${VERSION}-bin.tar.gz`), version: VERSION, sha256: SHA256 };
}
