# Any base with Node 24, npm, glibc and mkfs.ext4, which the driver needs for writable tools.
ARG BASE=docker.io/library/node:24-bookworm-slim

FROM $BASE AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts

FROM $BASE AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && rm dist/*.tsbuildinfo

FROM $BASE
WORKDIR /app
COPY --from=dependencies /app ./
COPY driver/proto driver/proto
COPY --from=build /app/dist dist
ENV NODE_ENV=production
USER 65532:65532
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
