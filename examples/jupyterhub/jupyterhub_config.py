# One notebook image, and a menu of tools. Add this to the configuration of a hub that uses KubeSpawner.
# With the Zero to JupyterHub chart:
#
#   helm upgrade RELEASE jupyterhub/jupyterhub --reuse-values \
#     --set-file hub.extraConfig.katalogos=examples/jupyterhub/jupyterhub_config.py


def profile(slug, display_name, tools):
    return {
        "slug": slug,
        "display_name": display_name,
        "kubespawner_override": {"extra_annotations": {"katalogos.io/tools": tools}},
    }


c.KubeSpawner.profile_list = [
    {"slug": "python", "display_name": "Python alone", "default": True},
    profile("java", "Python with Java and Maven", "jdk-17, maven-3.9"),
]
