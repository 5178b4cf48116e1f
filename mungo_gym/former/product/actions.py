from mungo_gym.core.former_paths import moved

moved(__name__, "mungo_gym.product.product")
