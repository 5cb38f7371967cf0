# docker build -t localhost/flexbft:0.1.0 .
# Debian, not Alpine: sodium-native has musl binaries for x64 and arm64, but classic-level has one only for x64.
FROM node:22-bookworm-slim AS build
WORKDIR /src
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund \
    && node scripts/build.mjs \
    && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
    && rm -rf node_modules/@flexbft

FROM node:22-bookworm-slim
ENV NODE_ENV=production FLEXBFT_HOME=/var/lib/flexbft
COPY --from=build /src/package.json /src/LICENSE /opt/flexbft/
COPY --from=build /src/node_modules /opt/flexbft/node_modules
COPY --from=build /src/dist /opt/flexbft/dist
RUN ln -s /opt/flexbft/dist/cli.js /usr/local/bin/flexbft \
    && install -d -m 700 -o 10001 -g 10001 /var/lib/flexbft

# By number, so that Kubernetes can check runAsNonRoot.
USER 10001:10001
WORKDIR /var/lib/flexbft
EXPOSE 7700 7701
ENTRYPOINT ["flexbft"]
CMD ["start"]
