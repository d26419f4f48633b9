import fc from 'fast-check';

if (!process.env.KATALOGOS_TEST_ISOLATED) {
  throw new Error('Run tests through npm (npm test -- FILE), which gives them a private mount namespace.');
}

fc.configureGlobal({ seed: Number(process.env.SEED ?? 20261220) });
